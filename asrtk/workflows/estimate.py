"""What the commands that turn statistics into an adaptation share."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import click

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.silence import SILENCE_WEIGHT, SilenceDiscount
from asrtk.adapt.steps import Chain, Diagnostics, Step, apply_chain, chain_digests
from asrtk.base.batch import Shard, counted, log, parallel_map, part_of, progress
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import content_digest, mark_for
from asrtk.cli.common import PATH
from asrtk.cli.utterances import deciding_settings, stored_settings
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains, StatsFile

# From a speaker's name, model so far, chain so far and statistics, to further steps.
Estimator = Callable[[str, Model, Chain, SpeakerStats], Sequence[tuple[Sequence[Step], Diagnostics]]]

tree_option = click.option(
    "--tree", type=PATH, help="From build-tree. Without it, the default tree is built."
)
silence_option = click.option(
    "--silence-weight",
    type=click.FloatRange(0, 1),
    default=SILENCE_WEIGHT,
    help="How much the Gaussians of silence and noise count.",
)


def adapt_each_speaker(
    model: Model,
    stats: Path,
    out: Path,
    adaptation: Path | None,
    speaker: str | None,
    estimate: Estimator,
    silence_weight: float,
    jobs: int,
    shard: Shard | None,
) -> None:
    discount = SilenceDiscount(model, silence_weight)  # refuses a hybrid model
    file = StatsFile(stats, model)
    chains = SpeakerChains(adaptation, model, file.speakers, stats, file.names_speakers, speaker)

    def one(name: str) -> tuple[str, Chain, float, str]:
        own, chain = file[name], chains[name]
        if own.feature_space != chain_digests(chain)["feature_space"]:
            raise AsrtkError(
                f"{stats} was gathered under another feature transform than {adaptation or 'none'}, for "
                f"speaker {name}; "
                "give both commands the same --adaptation"
            )
        if own.frames <= 0:
            return name, chain, 0.0, "no frames have any weight, so the model stays as it was"
        results = estimate(name, apply_chain(model, chain), chain, discount(own))
        done = "; ".join(dict.fromkeys(diagnostics.summary for _, diagnostics in results))
        gain = sum(diagnostics.gain for _, diagnostics in results) / own.frames
        steps = [step for made, _ in results for step in made]
        return (
            name,
            [*chain, *steps],
            own.frames,
            f"{own.frames:.0f} frames; {done}; log-likelihood gain {gain:.3f} a frame",
        )

    def adapted() -> Iterator[tuple[str, Chain]]:
        names, total = part_of(file.speakers, shard), 0.0
        for name, chain, frames, report in progress(parallel_map(one, names, jobs), len(names), "speakers"):
            (log.info if frames else log.warning)("%s: %s", name, report)
            total += frames
            yield name, chain
        if not total and (shard is None or shard.count == 1):
            raise AsrtkError(f"{stats}: no usable frames, so the model stays as it was; nothing was written")
        log.info("adapted to %s from %.0f frames", counted(len(names), "speaker"), total)

    mark = mark_for(shard, content_digest(stats), deciding_settings()) if shard else None
    AdaptationFile.save(
        out, adapted(), model.fingerprint, stored_settings(), mark, file.names_speakers, file.for_anyone
    )
