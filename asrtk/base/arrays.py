"""Checks on arrays that come from files."""

import numpy as np


def within(indices: np.ndarray, count: int) -> bool:
    return not indices.size or bool(indices.min() >= 0 and indices.max() < count)
