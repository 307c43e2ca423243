"""Cutting a long recording at its pauses, so that the search needs bounded memory."""

import numpy as np

_LONGEST_WHOLE = 6000  # frames
_SHORTEST_PIECE, _LONGEST_PIECE = 1000, 3000
_PAUSE_FRAMES = 25


def pieces(energy: np.ndarray) -> list[slice]:
    if len(energy) <= _LONGEST_WHOLE:
        return [slice(0, len(energy))]
    smoothed = np.convolve(energy, np.ones(_PAUSE_FRAMES), "same")
    cuts = [0]
    while len(energy) - cuts[-1] > _LONGEST_PIECE:
        first, last = (
            cuts[-1] + _SHORTEST_PIECE,
            min(cuts[-1] + _LONGEST_PIECE, len(energy) - _SHORTEST_PIECE),
        )
        cuts.append(first + int(smoothed[first:last].argmin()))
    return list(map(slice, cuts, [*cuts[1:], len(energy)]))
