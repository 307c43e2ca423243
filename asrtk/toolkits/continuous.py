"""Continuous mixtures as Kaldi and HTK store them: state by state."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.base.errors import AsrtkError

DEFAULT_STATE_FRAMES = 1000.0  # where no file holds counts
_DEGENERATE_SHARE = 1e-5  # of the median variance


class State(NamedTuple):
    weights: np.ndarray  # [Gaussians]
    means: np.ndarray  # [Gaussians, dimension]
    variances: np.ndarray


def mixtures_of(
    states: Sequence[State], frames: np.ndarray | None = None, variance_floor: np.ndarray | None = None
) -> Mixtures:
    """`frames` are each state's in training."""
    weights, means, variances = (
        np.concatenate(part).astype(np.float64) for part in zip(*states, strict=True)
    )
    sizes = [len(state.weights) for state in states]
    occupancy = weights * (DEFAULT_STATE_FRAMES if frames is None else np.repeat(frames, sizes))
    frozen = (variances / np.median(variances, axis=0)).min(axis=1) < _DEGENERATE_SHARE
    pool = GaussianPool(means, variances, occupancy, frozen if frozen.any() else None, variance_floor)
    return Mixtures(
        [pool], [weights], np.cumsum([0, *sizes], dtype=np.int32), np.arange(len(states), dtype=np.int32)
    )


def require_continuous(mixtures: Mixtures, name: str, toolkit: str) -> None:
    if mixtures.is_tied or len(mixtures.pools) > 1:
        raise AsrtkError(
            f"{name} shares Gaussians between states or has several streams. Only a continuous model with "
            f"one stream can be exported to {toolkit}"
        )


def states_of(mixtures: Mixtures) -> Iterator[State]:
    (pool,), (weights,), edges = mixtures.pools, mixtures.weights, mixtures.codebook_start.tolist()
    for gaussians in map(slice, edges, edges[1:]):
        yield State(weights[gaussians], pool.means[gaussians], pool.variances[gaussians])
