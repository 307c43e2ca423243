"""From static vectors to the frames that a model scores: mean removal, derivatives, splicing."""

from dataclasses import dataclass

import numpy as np

from asrtk.frontend.settings import FrontEnd

_SHORTEST_BLANK = 6  # frames
_BLANK_MARGIN = 2  # frames on either side whose window reaches into the zeros


def sounding_frames(statics: np.ndarray) -> np.ndarray | None:
    """Number the frames outside runs of digital silence; None if that is all of them.

    No model has seen such frames, so they are cut out and the times mapped back afterwards.
    """
    repeats = np.abs(statics[1:] - statics[:-1]).max(axis=1, initial=0) < 1e-4
    if np.count_nonzero(repeats) < _SHORTEST_BLANK - 1:
        return None
    keep = np.ones(len(statics), bool)
    for start, stop in np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2):
        if stop + 1 - start >= _SHORTEST_BLANK:
            keep[max(0, start - _BLANK_MARGIN) : stop + 1 + _BLANK_MARGIN] = False
    return None if keep.all() else np.flatnonzero(keep)


def mean_statistics(statics: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """The sum of the frames that count towards a mean, then their number. These add up over utterances."""
    sounding = sounding_frames(statics)
    counted = statics if sounding is None else statics[sounding]
    return np.append(counted.sum(axis=0, dtype=np.float64), len(counted))


def _edges_repeated(frames: np.ndarray, reach: int) -> np.ndarray:
    return frames.take(np.arange(-reach, len(frames) + reach), axis=0, mode="clip")


def _regression(frames: np.ndarray) -> np.ndarray:
    padded = _edges_repeated(frames, 2)
    return (padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) * np.float32(0.1)


def finish(statics: np.ndarray, front_end: FrontEnd, statistics: np.ndarray) -> np.ndarray:
    """Normalise, then add derivatives. `statistics` are the utterance's or its speaker's, as the setting says."""
    if front_end.normalisation in ("utterance", "speaker"):
        normalised = statics - (statistics[:-1] / max(statistics[-1], 1)).astype(np.float32)
    else:
        # Without mean removal the recording level would still matter.
        normalised = statics.copy()
        normalised[:, 0] -= statics[:, 0].max()
    orders = [normalised]
    for _ in range(front_end.deltas):
        orders.append(_regression(orders[-1]))
    return np.concatenate(orders, axis=1)


def splice(frames: np.ndarray, before: int, after: int) -> np.ndarray:
    """Join each frame with its neighbours, oldest first."""
    rows = np.arange(len(frames))[:, None] + np.arange(-before, after + 1)
    return frames.take(rows, axis=0, mode="clip").reshape(len(frames), -1)


def affine(frames: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply [A b], bias last, to each row."""
    matrix = matrix.astype(frames.dtype)
    return frames @ matrix[:, :-1].T + matrix[:, -1]


@dataclass(frozen=True, eq=False)
class Projection:
    """Splice the first `columns` of neighbouring frames and project them, as LDA+MLLT does."""

    columns: int
    before: int
    after: int
    matrix: np.ndarray  # [dimension, columns * (before + 1 + after) + 1], bias last

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        return affine(splice(frames[:, : self.columns], self.before, self.after), self.matrix)
