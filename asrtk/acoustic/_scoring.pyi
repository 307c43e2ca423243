from collections.abc import Callable, Sequence

import numpy as np

from asrtk.acoustic.mixtures import Mixtures

SELECTED_SHARE: float
PERSISTENCE: float

def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...
def weighted_products(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray: ...

class Scorer:
    frame_count: int
    state_count: int
    def all_scores(self) -> np.ndarray: ...
    def scores_along(self, states: np.ndarray) -> np.ndarray: ...
    def background(self) -> np.ndarray: ...

class MatrixScorer(Scorer):
    def __init__(
        self, compute: Callable[[int, int], np.ndarray], frame_count: int, state_count: int
    ) -> None: ...

class PackedMixtures:
    def __init__(self, mixtures: Mixtures) -> None: ...

class GaussianScorer(Scorer):
    def __init__(
        self,
        model: PackedMixtures,
        frames: np.ndarray,
        background: list[np.ndarray] | None = None,
        rows: np.ndarray | None = None,
    ) -> None: ...
    def accumulate(
        self,
        frames: np.ndarray,
        states: np.ndarray,
        posteriors: np.ndarray,
        sums: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]],
        target: Sequence[tuple[np.ndarray, np.ndarray]] | None = None,
        target_weights: np.ndarray | None = None,
        observed: np.ndarray | None = None,
    ) -> np.ndarray | None: ...
