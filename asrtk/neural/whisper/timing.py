"""When each token was spoken, from where the decoder looked as it wrote it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MEDIAN_FRAMES = 7


def warping_path(costs: np.ndarray) -> list[int]:
    """The first column of each row, on the cheapest path of steps right, down or both through `costs`."""
    rows, columns = costs.shape
    totals, entries = np.full(columns, np.inf), np.zeros((rows, columns), int)
    is_diagonal = np.zeros((rows, columns), bool)
    for row in range(rows):
        diagonal = np.append(np.inf if row else 0, totals[:-1])
        is_diagonal[row] = diagonal <= totals
        # Entering the row at k and going right to j costs sums[j] - sums[k - 1] more.
        sums = costs[row].cumsum()
        offers = np.minimum(diagonal, totals) - (sums - costs[row])
        best = np.minimum.accumulate(offers)
        entries[row] = np.maximum.accumulate(np.where(offers <= best, np.arange(columns), 0))
        totals = best + sums
    firsts, column = [], columns - 1
    for row in reversed(range(rows)):
        firsts.append(int(entries[row, column]))
        column = firsts[-1] - is_diagonal[row, firsts[-1]]
    return firsts[::-1]


def first_frames(alignment: np.ndarray) -> list[int]:
    """Each token's, from attention [tokens, heads, frames]. The steps are those of OpenAI's word times."""
    shares = alignment / alignment.sum(axis=-1, keepdims=True).clip(1e-30)
    standard = ((shares - shares.mean(axis=0)) / shares.std(axis=0).clip(1e-10)).mean(axis=1)
    padded = np.pad(standard, ((0, 0), (_MEDIAN_FRAMES // 2,) * 2), "edge")
    medians = np.sort(sliding_window_view(padded, _MEDIAN_FRAMES, axis=1))[..., _MEDIAN_FRAMES // 2]
    return warping_path(-medians.astype(float))
