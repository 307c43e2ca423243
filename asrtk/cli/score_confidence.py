"""asrtk score-confidence"""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from asrtk.base.batch import log
from asrtk.base.shards import marked_text
from asrtk.cli.common import command, options_from
from asrtk.cli.utterances import Batch, batch_options, language_options, unknown_words_option
from asrtk.confidence.measures import LEVELS, MEASURES, ConfidenceScorer, Score
from asrtk.confidence.rejection import Rejection, RejectionOptions
from asrtk.confidence.table import HEADER, confidence_row
from asrtk.confidence.weights import WeightOptions, sigmoid_weights
from asrtk.engines.language import Language
from asrtk.frontend.speech import Speech
from asrtk.search.decoder import SearchOptions


@command(
    "score-confidence",
    "MODEL",
    "FEATS",
    "TEXT",
    "CONF",
    example="asrtk score-confidence model.h5 adapt.h5 hyp.txt conf.tsv --measure log-odds",
)
@click.option("--measure", type=click.Choice(MEASURES), default="margin", help="See above.")
@click.option(
    "--level",
    "levels",
    type=click.Choice(LEVELS),
    multiple=True,
    default=["utterance"],
    help="May be repeated.",
)
@options_from(WeightOptions, "weighting")
@options_from(RejectionOptions, "rejecting")
@language_options
@options_from(SearchOptions, "search")
@unknown_words_option
@batch_options
def run(
    batch: Batch,
    conf: Path,
    measure: str,
    levels: Sequence[str],
    weighting: WeightOptions,
    rejecting: RejectionOptions,
    language: Language,
    search: SearchOptions,
) -> None:
    """Score how well each transcript matches its audio, and give it a weight for adaptation.

    \b
    margin     the transcript's lead over its best rival; the weight is a sigmoid of it
    ratio      its lead over the rivals' mean; the same weight
    log-odds   the background's lead per frame, lower is better; weight 0 if rejected, else 1
    posterior  each word's probability in the lattice, which is also its weight

    Rivals are the other words for a single word, the N best sentences if you name a language model, and
    otherwise a phone loop.
    """
    needs_decoder = measure == "posterior" or (
        language.chosen and measure != "log-odds" and not language.isolated
    )
    decoder = language.decoder(batch.model, batch.pronouncer, search) if needs_decoder else None
    scorer = ConfidenceScorer(batch.model, batch.pronouncer, decoder, rejecting.background)
    rejection, levels = Rejection(batch.model, rejecting), [level for level in LEVELS if level in levels]

    def weights_of(scores: Sequence[Score]) -> np.ndarray:
        values = np.array([score.value for score in scores])
        lengths = np.array([score.segment.stop - score.segment.start for score in scores])
        if measure == "log-odds":
            weights = 1.0 - np.array(
                [rejection.rejects(v * n, n, scores[0].level) for v, n in zip(values, lengths, strict=True)]
            )
        else:
            weights = values if measure == "posterior" else sigmoid_weights(values, weighting)
        return weights / max(np.average(weights, weights=lengths), 1e-9) if weighting.equal_mean else weights

    def score_speaker(speaker: str, indices: Sequence[int]) -> list[tuple[str, float, str]]:
        model = batch.adapted(speaker)

        def one(index: int, speech: Speech) -> list[tuple[str, str, Score]]:
            scores = scorer.scores(model, speech, batch.graph(index), measure, levels)
            return [(speech.id, confidence_row(speech, score), score) for score in scores]

        rows = [row for own in batch.attempt(indices, one) for row in own]
        weights = np.zeros(len(rows))
        for level in levels:
            if places := [place for place, (_, _, score) in enumerate(rows) if score.level == level]:
                weights[places] = weights_of([rows[place][2] for place in places])
        return [
            (name, weight, f"{start}\t{weight:.5f}\n")
            for (name, start, _), weight in zip(rows, weights, strict=True)
        ]

    names, weights = set(), []
    with marked_text(conf, batch.mark()) as out:
        out.write(HEADER)
        for rows in batch.each_task(score_speaker, "speakers", whole_speakers=True):
            for name, weight, line in rows:
                names.add(name)
                weights.append(weight)
                out.write(line)
        batch.finish(len(names), "scored")
    if measure == "log-odds":
        log.info(
            "rejected %d of %d above the threshold of %g",
            weights.count(0),
            len(weights),
            rejection.threshold(levels[0]),
        )
    elif weights:
        log.info(
            "mean weight %.3f; %d of %d are below 0.5",
            np.mean(weights),
            np.count_nonzero(np.less(weights, 0.5)),
            len(weights),
        )
    if weights and not any(weights):
        log.warning("everything is rejected: adapting with these weights leaves the model as it was")
