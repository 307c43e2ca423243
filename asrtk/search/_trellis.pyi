import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.units import Units

class Trellis:
    def __init__(
        self, units: Units, unit_at: np.ndarray, sources: np.ndarray, targets: np.ndarray, scores: np.ndarray
    ) -> None: ...
    def fewest_frames(self) -> float: ...
    def viterbi(self, scorer: Scorer, beam: float) -> tuple[float, np.ndarray, np.ndarray] | None: ...
    def forward_backward(
        self,
        scorer: Scorer,
        beam: float,
        transition_counts: np.ndarray | None = None,
        least: float = ...,
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None: ...
