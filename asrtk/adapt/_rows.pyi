import numpy as np

def sweep(
    matrix: np.ndarray, cofactors: np.ndarray, inverses: np.ndarray, unconstrained: np.ndarray, frames: float
) -> None: ...
