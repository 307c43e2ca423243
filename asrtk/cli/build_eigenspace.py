"""asrtk build-eigenspace"""

from pathlib import Path

import numpy as np

from asrtk.adapt.eigenspace import EigenspaceOptions
from asrtk.base.batch import log
from asrtk.cli.common import command, current_run, options_from
from asrtk.cli.estimating import silence_option, tree_option
from asrtk.engines.opening import open_model
from asrtk.workflows.aids import make_eigenspace


@command(
    "build-eigenspace",
    "MODEL",
    "STATS",
    "EIGENSPACE",
    example="asrtk build-eigenspace model.h5 train-stats.h5 eigenspace.h5",
)
@tree_option
@silence_option
@options_from(EigenspaceOptions)
def run(
    model: Path,
    stats: Path,
    eigenspace: Path,
    tree: Path | None,
    silence_weight: float,
    options: EigenspaceOptions,
) -> None:
    """Find the directions in which speakers' MLLR transforms vary.

    STATS are those of the training speakers, or of any group like the speakers to come.
    """
    space = make_eigenspace(
        open_model(model), stats, eigenspace, tree, silence_weight, options, current_run()
    )
    half = int(np.searchsorted(np.cumsum(space.eigenvalues), space.eigenvalues.sum() / 2)) + 1
    log.info(
        "wrote %d directions from %d speakers; the first %d hold half their variance",
        len(space.eigenvalues),
        space.speakers,
        half,
    )
