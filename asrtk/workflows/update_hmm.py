"""Updating a Gaussian model from statistics."""

from dataclasses import replace
from pathlib import Path

from asrtk.acoustic.statistics import SpeakerStats
from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_model
from asrtk.store.model_file import save_model
from asrtk.store.speaker_files import StatsFile
from asrtk.train.reestimate import split_mixtures, update_mixtures, update_transitions
from asrtk.workflows.run import Run


def update_gaussians(
    model: Path, stats: Path, out_model: Path, gaussians: int | None, run: Run
) -> tuple[SpeakerStats, float, int]:
    """Returns all speakers' sums, the log-likelihood gained on them, and the number of Gaussians."""
    old = open_model(model)
    mixtures, file = old.mixtures, StatsFile(stats, old)
    total, spaces = None, set()
    for speaker in file.speakers:
        speaker_stats = file[speaker]
        total = speaker_stats if total is None else total + speaker_stats
        spaces.add(bool(speaker_stats.feature_space))
    if total is None or total.frames <= 0:
        raise AsrtkError(f"{stats}: holds no frames")
    if gaussians and (mixtures.is_tied or old.canonical):
        raise AsrtkError(f"{model}: only continuous models without speaker-adaptive training can be split")
    if True in spaces and (old.canonical is None or False in spaces):
        raise AsrtkError(
            f"{stats} was gathered on transformed features, which serves only a `sat=` model "
            "with a transform for every speaker"
        )
    role = "canonical" if True in spaces else "emission"
    before = getattr(old, role)
    after = update_mixtures(before, total)
    gain = sum(
        sums.log_likelihood(new) - sums.log_likelihood(pool)
        for sums, pool, new in zip(total.streams, before.pools, after.pools, strict=True)
    )
    after = split_mixtures(after, gaussians) if gaussians else after
    units = update_transitions(old.units, total.transitions.dense(old.units.transitions.size))
    kept = replace(old, units=units, eigenspace=None if gaussians else old.eigenspace)
    save_model(out_model, replace(kept, **{role: after}), run.settings)  # type: ignore[arg-type]
    return total, gain, len(after.pools[0])
