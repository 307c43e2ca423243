"""Confidence in a transcript under a CTC model, whose rival is the best letter of each frame."""

from collections.abc import Mapping, Sequence

import numpy as np

from asrtk.confidence.measures import Score, margin
from asrtk.search.align import Segment


def letter_scores(
    emissions: np.ndarray,
    path: np.ndarray,
    segments: Mapping[str, list[Segment]],
    measure: str,
    levels: Sequence[str],
) -> list[Score]:
    """There is one rival, so `ratio` equals `margin`."""
    own = np.append(0, np.cumsum(emissions[np.arange(len(path)), path], dtype=np.float64))
    rival = np.append(0, np.cumsum(emissions.max(axis=1), dtype=np.float64))

    def value(segment: Segment) -> float:
        mine, best = (float(sums[segment.stop] - sums[segment.start]) for sums in (own, rival))
        frames = segment.stop - segment.start
        if measure == "log-odds":
            return (best - mine) / frames
        if measure == "posterior":
            return float(np.exp(mine))
        # A posterior's logarithm is near 0, so the margin is taken of the likelihood that letters chosen
        # blindly would add to it.
        blind = frames * np.log(emissions.shape[1])
        return margin(mine - blind, [best - blind])

    found = []
    for level in levels:
        for segment in segments.get(level, [Segment("-", 0, len(path))]):
            is_mean = level == "utterance" and measure == "posterior" and segments["word"]
            score = float(np.mean(list(map(value, segments["word"])))) if is_mean else value(segment)
            found.append(Score(level, segment, score))
    return found
