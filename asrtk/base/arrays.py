"""Checks on arrays that come from files."""

import numpy as np


def within(indices: np.ndarray, count: int) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())
