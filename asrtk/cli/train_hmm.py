"""asrtk train-hmm"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, allow_commands_option, command, jobs_option, lexicon_option, options_from
from asrtk.cli.utterances import stored_settings
from asrtk.engines.language import model_with_lexicon, transcripts_for
from asrtk.language.lexicon_file import read_lexicon
from asrtk.store.features import open_corpus
from asrtk.store.model_file import save_model
from asrtk.train.hmm import train_hmm
from asrtk.train.options import TrainOptions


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
@allow_commands_option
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

    Without --lexicon each word gets a model of its own; with it, phones do. To train on a cluster, start
    here on part of the data, then repeat accumulate-stats, merge and update-hmm.
    """
    initial = None if init is None else model_with_lexicon(init, lexicon)
    words = read_lexicon(lexicon) if lexicon and not init else None
    corpus = open_corpus(feats, initial, allow_commands)
    trained, _ = train_hmm(corpus, transcripts_for(corpus, text), options, words, initial, jobs)
    corpus.finish()
    save_model(model, trained, stored_settings())
    mixtures = trained.mixtures
    log.info(
        "wrote %s: %d states, %d Gaussians, %d dimensions; %s",
        model, mixtures.state_count, len(mixtures.pools[0]), mixtures.dimension, corpus.skips,
    )  # fmt: skip
