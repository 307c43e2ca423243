import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.units import Units
from asrtk.language.automaton import WordAutomaton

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
    def advance(self, history: int, word: int) -> list[tuple[int, float]]: ...

class BeamSearch:
    evaluated: int
    def __init__(self, tree: LexicalTree, units: Units) -> None: ...
    def run(
        self, scorer: Scorer, beam: float, word_share: float, most_active: int, lattice_beam: float = 0
    ) -> tuple[float, np.ndarray, np.ndarray] | None: ...
