"""asrtk update-hmm"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import command, current_run
from asrtk.workflows.update_hmm import update_gaussians


@command(
    "update-hmm",
    "MODEL",
    "STATS",
    "OUT_MODEL",
    example="asrtk update-hmm 1.h5 stats.h5 2.h5 --gaussians 4000",
)
@click.option(
    "--gaussians", type=click.IntRange(1), help="Then split towards this many; a state at most doubles."
)
def run(model: Path, stats: Path, out_model: Path, gaussians: int | None) -> None:
    """Re-estimate a model once, from the statistics of all speakers together."""
    total, gain, count = update_gaussians(model, stats, out_model, gaussians, current_run())
    log.info(
        "wrote %s from %.0f frames: log-likelihood %.3f a frame before, gaining at least %.3f; %d Gaussians",
        out_model,
        total.frames,
        total.log_likelihood / total.utterance_frames,
        gain / total.frames,
        count,
    )
