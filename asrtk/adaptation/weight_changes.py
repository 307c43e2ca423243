"""Arithmetic on the changes to a network's weights."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from asrtk.adaptation.steps import Chain, WeightChanges, moving_steps
from asrtk.base.errors import AsrtkError

_KEPT_RANKS = 2  # times one task's rank. Tasks start from the same factors, so their products overlap.


def scaled(changes: WeightChanges, weight: float) -> WeightChanges:
    """One factor is scaled, so the product is."""
    return WeightChanges(
        {name: weight * change for name, change in changes.dense.items()},
        {name: [weight * up, down] for name, (up, down) in changes.low_rank.items()},
        changes.frames,
        changes.sentences,
    )


def sentences_learnt(chain: Chain) -> set[int]:
    steps = (step for step in chain if isinstance(step, WeightChanges))
    return {digest for step in steps if step.sentences is not None for digest in step.sentences.tolist()}


def total(chain: Chain) -> WeightChanges:
    """Low-rank updates add as products, so their factors are set side by side."""
    dense: dict[str, np.ndarray] = {}
    factors: dict[str, list[Sequence[np.ndarray]]] = {}
    frames = 0.0
    for step in moving_steps(chain):
        if not isinstance(step, WeightChanges):
            raise AsrtkError("this adaptation is not one of a neural model")
        dense |= {name: dense.get(name, 0) + change.astype(np.float32) for name, change in step.dense.items()}
        for name, pair in step.low_rank.items():
            factors.setdefault(name, []).append(pair)
        frames = step.frames
    low_rank = {
        name: [
            np.hstack([up for up, _ in pairs], dtype="f4"),
            np.vstack([down for _, down in pairs], dtype="f4"),
        ]
        for name, pairs in factors.items()
    }
    learnt = np.array(sorted(sentences_learnt(chain)), np.uint32)
    return WeightChanges(dense, low_rank, frames, learnt if len(learnt) else None)


def _of_rank(up: np.ndarray, down: np.ndarray, rank: int) -> list[np.ndarray]:
    """The nearest product of that rank, by an SVD that never forms the whole matrix."""
    if len(down) <= rank:
        return [up, down]
    (left, up_core), (right, down_core) = np.linalg.qr(up), np.linalg.qr(down.T)
    rows, strengths, columns = np.linalg.svd(up_core @ down_core.T)
    roots = np.sqrt(strengths[:rank])
    return [left @ rows[:, :rank] * roots, roots[:, None] * columns[:rank] @ right.T]


def merged(chain: Chain, rank: int) -> WeightChanges:
    """The total as one step, whose size does not grow with their number."""
    changes = total(chain)
    low_rank = {name: _of_rank(up, down, rank) for name, (up, down) in changes.low_rank.items()}
    frames = sum(step.frames for step in chain if isinstance(step, WeightChanges))
    return replace(changes, low_rank=low_rank, frames=frames)


def averaged(start: Chain, updates: Sequence[WeightChanges]) -> WeightChanges:
    """The start, and the mean of what tasks added to it, each weighted by its speech.

    The products are averaged: the mean of the factors would multiply one task's with another's.
    """
    frames = sum(update.frames for update in updates)
    ranks = [len(down) for update in updates for _, down in update.low_rank.values()]
    mean = [scaled(update, update.frames / frames) for update in updates if update.frames]
    return (
        merged([*start, *mean], _KEPT_RANKS * max(ranks)) if ranks else merged([*start, *mean], sys.maxsize)
    )


def fitted(chain: Chain, shapes: Mapping[str, Sequence[int]]) -> WeightChanges:
    """The total, once it is known to fit a network whose parameters have these shapes."""
    changes = total(chain)
    given = {name: change.shape for name, change in changes.dense.items()}
    given |= {f"{name}.weight": (len(up), down.shape[1]) for name, (up, down) in changes.low_rank.items()}
    if wrong := [name for name, shape in given.items() if tuple(shapes.get(name, ())) != shape]:
        raise AsrtkError(f"the adaptation changes {wrong[0]}, which this model lacks")
    return changes


def blended(learnt: WeightChanges, prior: WeightChanges, weight: float) -> WeightChanges:
    """Scanzio et al., eq. 7."""
    if weight in (0, 1):
        return learnt if weight else prior
    return total([scaled(prior, 1 - weight), scaled(learnt, weight)])


def compact(changes: WeightChanges) -> WeightChanges:
    """Half precision suffices for a change, which is small beside its weight."""
    return WeightChanges(
        {name: change.astype(np.float16) for name, change in changes.dense.items()},
        {name: [factor.astype(np.float16) for factor in pair] for name, pair in changes.low_rank.items()},
        changes.frames,
        changes.sentences,
    )
