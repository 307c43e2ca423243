import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.units import Units
from asrtk.language.automaton import WordAutomaton

EDGE: np.dtype

class LexicalTree:
    def __init__(
        self,
        units: Units,
        automaton: WordAutomaton,
        end_word: int,
        phones: np.ndarray,
        starts: np.ndarray,
        word_of: np.ndarray,
        scores: np.ndarray,
        fillers: np.ndarray,
        filler_scores: np.ndarray,
        lm_weight: float,
        penalty: float,
    ) -> None: ...

class BeamSearch:
    evaluated: int
    def __init__(self, tree: LexicalTree, units: Units) -> None: ...
    def run(
        self, scorer: Scorer, beam: float, word_share: float, max_active: int, lattice_beam: float = 0
    ) -> tuple[float, np.ndarray, np.ndarray] | None: ...

def expand(tree: LexicalTree, spans: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]: ...
def carry(
    sources: np.ndarray, targets: np.ndarray, scores: np.ndarray, reached: np.ndarray, summing: bool
) -> None: ...
