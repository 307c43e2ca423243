"""asrtk build-eigenspace"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asrtk.acoustic.statistics import GaussianStats
from asrtk.adapt.eigenspace import EigenspaceOptions, build_eigenspace
from asrtk.adapt.mllr import regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.base.batch import log, progress
from asrtk.base.errors import AsrtkError
from asrtk.cli.common import command, options_from
from asrtk.cli.estimating import silence_option, tree_option
from asrtk.cli.utterances import stored_settings
from asrtk.engines.opening import open_model
from asrtk.store.model_aids import save_aid, trees_for
from asrtk.store.speaker_files import StatsFile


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
    loaded = open_model(model)
    regressions, file = regressions_for(loaded), StatsFile(stats, loaded)
    discount = SilenceDiscount(loaded, silence_weight)

    def speakers() -> Iterator[list[GaussianStats]]:
        for name in progress(file.speakers, len(file.speakers), "speakers"):
            own = file[name]
            if own.feature_space:
                raise AsrtkError(
                    f"{stats} was gathered on transformed features; an eigenspace needs plain ones"
                )
            if own.speech_frames > 0:
                yield discount(own).streams
            else:
                log.warning("leaving out %s, who has no speech", name)

    space = build_eigenspace(regressions, trees_for(loaded, tree), speakers(), options, stats)
    save_aid(eigenspace, "eigenspace", space, loaded, stored_settings())
    half = int(np.searchsorted(np.cumsum(space.eigenvalues), space.eigenvalues.sum() / 2)) + 1
    log.info(
        "wrote %d directions from %d speakers; the first %d hold half their variance",
        len(space.eigenvalues),
        space.speakers,
        half,
    )
