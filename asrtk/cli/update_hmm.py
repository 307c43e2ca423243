"""asrtk update-hmm"""

from dataclasses import replace
from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.cli.common import command
from asrtk.cli.utterances import stored_settings
from asrtk.engines.opening import open_model
from asrtk.store.model_file import save_model
from asrtk.store.speaker_files import StatsFile
from asrtk.train.reestimate import split_mixtures, update_mixtures, update_transitions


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
    old = open_model(model)
    mixtures, file = old.mixtures, StatsFile(stats, old)
    total, spaces = None, set()
    for speaker in file.speakers:
        own = file[speaker]
        total = own if total is None else total + own
        spaces.add(bool(own.feature_space))
    if total is None or total.frames <= 0:
        raise AsrtkError(f"{stats}: holds no frames")
    if gaussians and (mixtures.is_tied or old.canonical):
        raise AsrtkError(f"{model}: only continuous models without speaker-adaptive training can be split")
    if True in spaces and (old.canonical is None or False in spaces):
        raise AsrtkError(
            f"{stats} was gathered on transformed features, which serves only a --sat model "
            "with a transform for every speaker"
        )
    role = "canonical" if True in spaces else "emission"
    before = getattr(old, role)
    after = update_mixtures(before, total)
    gain = sum(
        own.log_likelihood(new) - own.log_likelihood(pool)
        for own, pool, new in zip(total.streams, before.pools, after.pools, strict=True)
    )
    after = split_mixtures(after, gaussians) if gaussians else after
    units = update_transitions(old.units, total.transitions.dense(old.units.transitions.size))
    kept = replace(old, units=units, eigenspace=None if gaussians else old.eigenspace)
    save_model(out_model, replace(kept, **{role: after}), stored_settings())  # type: ignore[arg-type]
    log.info(
        "wrote %s from %.0f frames: log-likelihood %.3f a frame before, gaining at least %.3f; %d Gaussians",
        out_model,
        total.frames,
        total.log_likelihood / total.utterance_frames,
        gain / total.frames,
        len(after.pools[0]),
    )
