"""Scoring how well transcripts match their audio."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrtk.base import kinds
from asrtk.base.shards import marked_text
from asrtk.base.utterances import Timeline
from asrtk.confidence.measures import Score
from asrtk.confidence.rejection import Rejection
from asrtk.confidence.table import HEADER, confidence_row
from asrtk.confidence.weights import WeightOptions, sigmoid_weights
from asrtk.engines.capabilities import require_frame_scores
from asrtk.engines.interface import Words
from asrtk.engines.requests import Scoring
from asrtk.workflows.batch import Batch


def score_confidence(batch: Batch, conf: Path, request: Scoring, weighting: WeightOptions) -> list[float]:
    """Write CONF, and return the weights of its rows."""
    measure, levels = request.measure, request.levels
    scorer, rejection = (
        require_frame_scores(batch.engine).scorer(request),
        Rejection(batch.engine, request.rejecting),
    )

    def weights_of(scores: Sequence[Score]) -> np.ndarray:
        values = np.array([score.value for score in scores])
        lengths = np.array([score.segment.stop - score.segment.start for score in scores])
        if weighting.doubt is not None:
            weights = sigmoid_weights(-values if measure == "log-odds" else values, weighting)
        elif measure == "log-odds":
            weights = 1.0 - np.array(
                [rejection.rejects(v * n, n, scores[0].level) for v, n in zip(values, lengths, strict=True)]
            )
        else:
            weights = values if measure == "posterior" else sigmoid_weights(values, weighting)
        return weights / max(np.average(weights, weights=lengths), 1e-9) if weighting.equal_mean else weights

    def score_speaker(speaker: str, indices: Sequence[int]) -> list[tuple[str, float, str]]:
        scores = scorer(batch.chains[speaker])

        def one(index: int, speech: Timeline, words: Words) -> list[tuple[str, str, Score]]:
            return [(speech.id, confidence_row(speech, score), score) for score in scores(speech, words)]

        rows = [row for utterance_rows in batch.transcribed(indices, one) for row in utterance_rows]
        weights = np.zeros(len(rows))
        for level in levels:
            if places := [place for place, (_, _, score) in enumerate(rows) if score.level == level]:
                weights[places] = weights_of([rows[place][2] for place in places])
        return [
            (name, weight, f"{start}\t{weight:.5f}\n")
            for (name, start, _), weight in zip(rows, weights, strict=True)
        ]

    names, weights = set(), []
    with marked_text(conf, kinds.CONF, batch.mark()) as out:
        out.write(HEADER)
        for rows in batch.each_task(score_speaker, "speakers", whole_speakers=True):
            for name, weight, line in rows:
                names.add(name)
                weights.append(weight)
                out.write(line)
        batch.finish(len(names), "scored")
    return weights
