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
    transcript_sums = np.append(0, np.cumsum(emissions[np.arange(len(path)), path], dtype=np.float64))
    rival_sums = np.append(0, np.cumsum(emissions.max(axis=1), dtype=np.float64))

    def value(segment: Segment) -> float:
        transcript_score, rival_score = (
            float(sums[segment.stop] - sums[segment.start]) for sums in (transcript_sums, rival_sums)
        )
        frames = segment.stop - segment.start
        if measure == "log-odds":
            return (rival_score - transcript_score) / frames
        if measure == "posterior":
            return float(np.exp(transcript_score))
        # A log posterior is near 0, and the margin divides by it. So both scores are first shifted
        # by the log-likelihood of letters chosen uniformly at random.
        uniform_cost = frames * np.log(emissions.shape[1])
        return margin(transcript_score - uniform_cost, [rival_score - uniform_cost])

    scores = []
    for level in levels:
        for segment in segments.get(level, [Segment("-", 0, len(path))]):
            is_mean = level == "utterance" and measure == "posterior" and segments["word"]
            score = float(np.mean(list(map(value, segments["word"])))) if is_mean else value(segment)
            scores.append(Score(level, segment, score))
    return scores
