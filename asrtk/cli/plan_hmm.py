"""asrtk plan-hmm"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, command, current_run, lexicon_option, options_from
from asrtk.train.options import TrainOptions
from asrtk.workflows.train_hmm import Planned


@command(
    "plan-hmm",
    "FEATS",
    "TEXT",
    "PLAN",
    example="asrtk plan-hmm train.h5 data/train/text 0.h5 --lexicon lexicon.txt",
)
@lexicon_option
@click.option("--init", type=PATH, help="Go on from this model.")
@options_from(TrainOptions)
def run(
    feats: Path, text: Path, plan: Path, lexicon: Path | None, init: Path | None, options: TrainOptions
) -> None:
    """Start train-hmm's work for a cluster.

    PLAN is also the first STATE. Each pass is then accumulate-hmm in shards, merge, and advance-hmm;
    `asrtk info` says how many are left.
    """
    planned = Planned.of(feats, text, options, lexicon, init)
    planned.save(plan, current_run())
    passes, parts = len(planned.training.passes), len(planned.parts)
    log.info("wrote %s: %d passes over %d parts; %s", plan, passes, parts, planned.corpus.skips)
