"""asrtk relabel"""

from pathlib import Path

import click

from asrtk.base import kinds
from asrtk.cli.common import PATH, Output, command
from asrtk.cli.utterances import Batch, batch_options
from asrtk.workflows.relabel import relabel


@command(
    "relabel",
    "MODEL",
    "FEATS",
    "HYP",
    example="asrtk relabel model.h5 adapt.h5 heard.hyp --confidence conf.tsv",
)
@click.option("--transcripts", "text", type=PATH, help="Words that are mostly right, to start from.")
@click.option(
    "--confidence",
    "scores",
    type=Output(kinds.CONF),
    help="Also write each word's probability, as its weight.",
)
@batch_options
def run(batch: Batch, hyp: Path, scores: Path | None) -> None:
    """Find the word in each one-word recording, by comparing each speaker's recordings with each other.

    Use it in place of decode before accumulate-stats, where most words are said twice or more. A recording
    that is none of the words gets no line in HYP. For Gaussian models with a small lexicon.
    """
    relabel(batch, hyp, scores)
