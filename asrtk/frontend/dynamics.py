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
    repeats = (np.abs(statics[1:] - statics[:-1]) < 1e-4).all(axis=1)
    if np.count_nonzero(repeats) < _SHORTEST_BLANK - 1:
        return None
    keep = np.ones(len(statics), bool)
    for start, stop in np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2):
        if stop + 1 - start >= _SHORTEST_BLANK:
            keep[max(0, start - _BLANK_MARGIN) : stop + 1 + _BLANK_MARGIN] = False
    return None if keep.all() else np.flatnonzero(keep)


def _frames_for_mean(statics: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """Sphinx leaves frames of negative c0 out of the mean.

    We leave out the quiet half of the energy's range, or the mean would depend on how long the pauses are.
    """
    if front_end.cepstra.style == "asrtk" and len(statics):
        energy = np.sort(statics[:, 0])
        return statics[statics[:, 0] >= (energy[len(energy) // 20] + energy[-1 - len(energy) // 20]) / 2]
    if front_end.cepstra.style == "sphinx" and (audible := statics[:, 0] >= 0).any():
        return statics[audible]
    return statics


def mean_statistics(statics: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """The sum of the frames that count towards a mean, then their number. These add up over utterances."""
    sounding = sounding_frames(statics)
    counted = _frames_for_mean(statics if sounding is None else statics[sounding], front_end)
    return np.append(counted.sum(axis=0, dtype=np.float64), len(counted))


def _edges_repeated(frames: np.ndarray, reach: int) -> np.ndarray:
    return frames.take(np.arange(-reach, len(frames) + reach), axis=0, mode="clip")


def _slope(padded: np.ndarray, window: int) -> np.ndarray:
    """Regress over `window` frames on either side, which the result is shorter by."""
    count = len(padded) - 2 * window
    total = padded[window + 1 :][:count] - padded[window - 1 :][:count]
    for lag in range(2, window + 1):
        total += lag * (padded[window + lag :][:count] - padded[window - lag :][:count])
    return total * np.float32(3 / (window * (window + 1) * (2 * window + 1)))


def _sphinx_differences(statics: np.ndarray, orders: int) -> list[np.ndarray]:
    padded = _edges_repeated(statics, 4)
    shifted = {lag: padded[4 + lag :][: len(statics)] for lag in range(-4, 5)}
    short, second = shifted[2] - shifted[-2], (shifted[3] - shifted[-1]) - (shifted[1] - shifted[-3])
    return [short, shifted[4] - shifted[-4], second] if orders == 3 else [short, second][:orders]


def with_derivatives(statics: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    orders, window = [statics], front_end.delta_window
    if front_end.derivatives == "sphinx":
        orders += _sphinx_differences(statics, front_end.deltas)
    elif front_end.derivatives == "kaldi":
        padded = _edges_repeated(statics, window * front_end.deltas)
        for remaining in reversed(range(front_end.deltas)):
            padded = _slope(padded, window)
            orders.append(padded[window * remaining :][: len(statics)])
    else:
        for _ in range(front_end.deltas):
            orders.append(_slope(_edges_repeated(orders[-1], window), window))
    return np.concatenate(orders, axis=1)


def removed_mean(front_end: FrontEnd, statistics: np.ndarray) -> np.ndarray:
    mean = (statistics[:-1] / max(statistics[-1], 1)).astype(np.float32)
    if not front_end.centres_energy:
        mean[front_end.cepstra.energy_column] = 0
    return mean * (front_end.normalisation in ("utterance", "speaker"))


def finish(statics: np.ndarray, front_end: FrontEnd, statistics: np.ndarray) -> np.ndarray:
    """Normalise, then add derivatives. `statistics` are the utterance's or its speaker's, as set."""
    cepstra, removes_mean = front_end.cepstra, front_end.normalisation in ("utterance", "speaker")
    normalised = statics - removed_mean(front_end, statistics)
    if front_end.unit_variance:
        normalised /= np.sqrt(np.maximum(np.square(normalised).mean(axis=0), 1e-10))
    # Without mean removal the recording level would still matter.
    if front_end.level == "peak" or (front_end.level == "auto" and not removes_mean):
        normalised[:, cepstra.energy_column] -= normalised[:, cepstra.energy_column].max()
    return with_derivatives(normalised, front_end)


def splice(frames: np.ndarray, before: int, after: int) -> np.ndarray:
    """Join each frame with its neighbours, oldest first."""
    rows = np.arange(len(frames))[:, None] + np.arange(-before, after + 1)
    return frames.take(rows, axis=0, mode="clip").reshape(len(frames), -1)


def affine(frames: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply [A b], bias last, to each row."""
    matrix = matrix.astype(frames.dtype)
    mapped = frames @ matrix[:, :-1].T.copy()
    mapped += matrix[:, -1].copy()  # a strided row would be read value by value
    return mapped


@dataclass(frozen=True, eq=False)
class Projection:
    """Splice the first `columns` of neighbouring frames and project them, as LDA+MLLT does."""

    columns: int
    before: int
    after: int
    matrix: np.ndarray  # [dimension, columns * (before + 1 + after) + 1], bias last

    @classmethod
    def linear(cls, matrix: np.ndarray, before: int = 0, after: int = 0) -> "Projection":
        with_bias = np.hstack([matrix, np.zeros((len(matrix), 1))])
        return cls(matrix.shape[1] // (before + 1 + after), before, after, with_bias)

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        return affine(splice(frames[:, : self.columns], self.before, self.after), self.matrix)
