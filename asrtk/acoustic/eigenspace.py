"""The directions in which speakers' transforms of a model's means vary."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Eigenspace:
    """A speaker's vector holds every stream's matrices, class by class."""

    classes: list[np.ndarray]  # per stream [Gaussians]
    mean: np.ndarray  # [size]
    directions: np.ndarray  # [count, size] float32: unit eigenvectors times each element's deviation
    eigenvalues: np.ndarray  # [count]: the variance of the training speakers' coordinates
    speakers: int
    kinds: np.ndarray | None = None  # [kinds of voice, Gaussians] float32: factors on the mixture weights
