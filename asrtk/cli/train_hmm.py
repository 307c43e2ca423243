"""asrtk train-hmm"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import (
    PATH,
    audio_options,
    command,
    current_run,
    jobs_option,
    lexicon_option,
    options_from,
)
from asrtk.train.options import TrainOptions
from asrtk.workflows.train_hmm import Planned


@command(
    "train-hmm",
    "FEATS",
    "TEXT",
    "MODEL",
    example="asrtk train-hmm train.h5 data/train/text model.h5 --lexicon lexicon.txt",
)
@lexicon_option
@click.option("--init", type=PATH, help="Go on from this model.")
@options_from(TrainOptions)
@audio_options
@jobs_option
def run(
    feats: Path,
    text: Path,
    model: Path,
    lexicon: Path | None,
    init: Path | None,
    options: TrainOptions,
    allow_commands: bool,
    jobs: int,
) -> None:
    """Train a recogniser, sized from the data.

    Without --lexicon each word gets a model of its own; with it, phones do. A killed run goes on from
    MODEL.checkpoint. On a cluster, plan-hmm starts the same training.
    """
    planned = Planned.of(feats, text, options, lexicon, init, allow_commands)
    trained, skips = planned.train(model, current_run())[0], planned.corpus.skips
    mixtures = trained.mixtures
    log.info(
        "wrote %s: %d states, %d Gaussians, %d dimensions; %s",
        model, mixtures.state_count, len(mixtures.pools[0]), mixtures.dimension, skips,
    )  # fmt: skip
