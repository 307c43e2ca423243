"""asrtk score-confidence"""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from asrtk.base.batch import log
from asrtk.cli.common import command, options_from
from asrtk.cli.utterances import Batch, batch_options, search_space_options
from asrtk.confidence.measures import LEVELS, MEASURES
from asrtk.confidence.rejection import Rejection, RejectionOptions
from asrtk.confidence.weights import WeightOptions
from asrtk.engines.requests import Scoring
from asrtk.engines.searching import SearchSpace
from asrtk.search.decoder import WHISPER_OPTIONS, SearchOptions
from asrtk.workflows.confidence import score_confidence


@command(
    "score-confidence",
    "MODEL",
    "FEATS",
    "TEXT",
    "CONF",
    example="asrtk score-confidence model.h5 adapt.h5 hyp.txt conf.tsv --measure log-odds",
)
@click.option(
    "--measure", type=click.Choice(MEASURES), default="margin", help="One of the four described above."
)
@click.option(
    "--level",
    "levels",
    type=click.Choice(LEVELS),
    multiple=True,
    default=["utterance"],
    help="What gets a score. May be repeated.",
)
@options_from(WeightOptions, "weighting")
@options_from(RejectionOptions, "rejecting")
@search_space_options
@options_from(SearchOptions, "search", omit=WHISPER_OPTIONS)
@batch_options
def run(
    batch: Batch,
    conf: Path,
    measure: str,
    levels: Sequence[str],
    weighting: WeightOptions,
    rejecting: RejectionOptions,
    space: SearchSpace,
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
    request = Scoring(measure, tuple(level for level in LEVELS if level in levels), space, search, rejecting)
    weights = score_confidence(batch, conf, request, weighting)
    if measure == "log-odds" and weighting.doubt is None:
        log.info(
            "rejected %d of %d above the threshold of %s",
            weights.count(0),
            len(weights),
            Rejection(batch.engine, rejecting).threshold(request.levels[0]),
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
