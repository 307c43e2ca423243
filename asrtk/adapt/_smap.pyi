import numpy as np

from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.statistics import GaussianStats

def normalised_sums(pool: GaussianPool, stats: GaussianStats) -> np.ndarray: ...
def mismatches(
    sums: np.ndarray, parents: np.ndarray, tau: np.ndarray, xi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...
