"""asrtk plan-ann"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import command, current_run, lexicon_option, options_from
from asrtk.cli.utterances import unknown_words_option
from asrtk.engines.requests import Vocabulary
from asrtk.train.ann import AnnOptions
from asrtk.workflows.train_ann import NetworkInputs


@command(
    "plan-ann",
    "MODEL",
    "FEATS",
    "TEXT",
    "PLAN",
    example="asrtk plan-ann model.h5 train.h5 data/train/text 0.h5",
)
@options_from(AnnOptions)
@click.option(
    "--round-frames",
    type=click.IntRange(1),
    help="Most frames that all shards together train on before their weights are averaged. "
    "Automatic: an eighth of an epoch, within 25,000 to 1,600,000.",
)
@unknown_words_option
@lexicon_option
def run(
    model: Path,
    feats: Path,
    text: Path,
    plan: Path,
    options: AnnOptions,
    round_frames: int | None,
    unknown_words: str,
    lexicon: Path | None,
) -> None:
    """Start train-ann's work for a cluster.

    The passes then run as those of plan-hmm do: accumulate-hmm in shards, merge, and advance-hmm. In most,
    each shard trains on its part, and the weights are averaged. All epochs are run, and the last is kept.
    """
    inputs = NetworkInputs.of(model, feats, text, options, Vocabulary(lexicon, unknown_words))
    passes = inputs.save_plan(plan, round_frames, current_run())
    log.info("wrote %s: %d passes; %s", plan, passes, inputs.corpus.skips)
