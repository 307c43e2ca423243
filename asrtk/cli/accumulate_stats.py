"""asrtk accumulate-stats"""

from pathlib import Path

import click

from asrtk.acoustic.statistics import Weighting
from asrtk.cli.common import PATH, command
from asrtk.cli.utterances import Batch, batch_options
from asrtk.store.speaker_files import POOLED_SPEAKER
from asrtk.workflows.accumulate import accumulate


@command(
    "accumulate-stats",
    "MODEL",
    "FEATS",
    "TEXT",
    "STATS",
    example="asrtk accumulate-stats model.h5 adapt.h5 data/adapt/text stats.h5",
)
@click.option("--confidence", type=PATH, help="Weigh the frames by this table's `weight` column.")
@click.option(
    "--silence-weight", type=click.FloatRange(0, 1), default=1.0, help="Weight of silence and noise."
)
@click.option(
    "--constrained/--no-constrained", default=True, help="Also gather what `adapt-mllr --constrained` needs."
)
@click.option(
    "--pool",
    is_flag=True,
    help=f"Add all speakers up as `{POOLED_SPEAKER}`: small, and enough for update-hmm.",
)
@batch_options
def run(
    batch: Batch, stats: Path, confidence: Path | None, silence_weight: float, constrained: bool, pool: bool
) -> None:
    """Align each utterance with its transcript, and sum each speaker's frames by Gaussian.

    TEXT may be the output of decode, which makes the adaptation unsupervised.
    """
    accumulate(batch, stats, confidence, Weighting(silence_weight, constrained and not pool), pool)
