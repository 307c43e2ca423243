"""Turning statistics into an adaptation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import CoordinateOptions, adapt_in_eigenspace
from asrtk.adapt.mllr import MllrOptions, adapt_mllr, regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.smap import SmapOptions, adapt_smap, node_movements
from asrtk.adapt.weights import WeightPriors, adapt_weights
from asrtk.adaptation.steps import Chain, Diagnostics, Step, apply_chain, chain_digests, rounded
from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import counted, log, parallel_map, part_of, progress
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.shards import content_digest
from asrtk.engines.requests import Aids
from asrtk.store.model_aids import read_eigenspace, trees_for
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains, StatsFile
from asrtk.workflows.run import Run

# From a speaker's name, model so far, chain so far and statistics, to further steps.
Estimator = Callable[[str, Model, Chain, SpeakerStats], Sequence[tuple[Sequence[Step], Diagnostics]]]

Results = Sequence[tuple[Sequence[Step], Diagnostics]]


_LEVELS_LISTED = 5


@dataclass(frozen=True)
class Statistics:
    """A statistics file, with the adaptation that it was gathered under and that the new steps follow."""

    path: Path
    adaptation: Path | None
    speaker: str | None
    silence_weight: float


def _adapt_each_speaker(model: Model, source: Statistics, out: Path, estimate: Estimator, run: Run) -> None:
    stats, adaptation = source.path, source.adaptation
    discount = SilenceDiscount(model, source.silence_weight)  # refuses a hybrid model
    file = StatsFile(stats, model)
    chains = SpeakerChains(adaptation, model, file.speakers, stats, file.names_speakers, source.speaker)

    def one(name: str) -> tuple[str, Chain, float, str]:
        speaker_stats, chain = file[name], chains[name]
        if speaker_stats.feature_space != chain_digests(chain)["feature_space"]:
            raise AsrtkError(
                f"{stats} was gathered under another feature transform than {adaptation or 'none'}, for "
                f"speaker {name}; "
                "give both commands the same `adaptation=`"
            )
        if speaker_stats.frames <= 0:
            return name, chain, 0.0, "no frames have any weight, so the model stays as it was"
        results = estimate(name, apply_chain(model, chain), chain, discount(speaker_stats))
        done = "; ".join(dict.fromkeys(diagnostics.summary for _, diagnostics in results))
        gain = sum(diagnostics.gain for _, diagnostics in results) / speaker_stats.frames
        steps = [step for made, _ in results for step in made]
        return (
            name,
            [*chain, *rounded(steps)],
            speaker_stats.frames,
            f"{speaker_stats.frames:.0f} frames; {done}; log-likelihood gain {gain:.3f} a frame",
        )

    def adapted() -> Iterator[tuple[str, Chain]]:
        names, total = part_of(file.speakers, run.shard), 0.0
        for name, chain, frames, report in progress(
            parallel_map(one, names, run.jobs), len(names), "speakers"
        ):
            (log.info if frames else log.warning)("%s: %s", name, report)
            total += frames
            yield name, chain
        if not total and run.is_whole:
            raise AsrtkError(f"{stats}: no usable frames, so the model stays as it was; nothing was written")
        log.info("adapted to %s from %.0f frames", counted(len(names), "speaker"), total)

    mark = run.mark(content_digest(stats)) if run.shard else None
    AdaptationFile.save(
        out, adapted(), model.fingerprint, run.settings, mark, file.names_speakers, file.for_anyone
    )


def estimate_smap(
    model: Model,
    source: Statistics,
    out: Path,
    run: Run,
    tree: Path | None,
    options: SmapOptions,
    priors: WeightPriors | None,
    movements: Path | None,
) -> None:
    """Without `priors`, the mixture weights stay."""
    trees, options = trees_for(model, tree), options.sized(model.mixtures.pools[0], model.mixtures.is_tied)
    moved: dict[tuple[str, int], list[tuple[int, int, int, float, float]]] = {}

    def estimate(
        name: str, current: Model, chain: Chain, speaker_stats: SpeakerStats
    ) -> list[tuple[list[Step], Diagnostics]]:
        results: list[tuple[Step, Diagnostics]] = []
        for stream, (pool, sums) in enumerate(
            zip(current.mixtures.pools, speaker_stats.streams, strict=True)
        ):
            results.append(adapt_smap(pool, trees[stream], sums, options, stream))
            if priors:
                results.append(adapt_weights(current.mixtures, speaker_stats, stream, priors))
            if movements is not None:
                moved[name, stream] = node_movements(pool, trees[stream], sums, options, _LEVELS_LISTED)
        return [([step], diagnostics) for step, diagnostics in results]

    _adapt_each_speaker(model, source, out, estimate, run)
    if movements is not None:
        with atomic_text(movements, kinds.MOVEMENTS) as table:
            table.write("speaker\tstream\tnode\tparent\tgaussians\tframes\tshift\n")
            for (name, stream), nodes in sorted(moved.items()):
                for node, parent, gaussians, frames, shift in nodes:
                    table.write(
                        f"{name}\t{stream}\t{node}\t{parent}\t{gaussians}\t{frames:.1f}\t{shift:.4f}\n"
                    )


def estimate_mllr(
    model: Model,
    source: Statistics,
    out: Path,
    run: Run,
    aids: Aids,
    options: MllrOptions,
    constrained: bool,
    coordinates: CoordinateOptions,
) -> None:
    if constrained and aids.eigenspace:
        raise UsageError("`constrained=` and `eigenspace=` exclude each other")
    if constrained:
        estimate = _constrained(model, source.path, options)
    elif aids.eigenspace is not None:
        estimate = _in_eigenspace(model, aids.eigenspace, options, coordinates)
    else:
        estimate = _by_class(model, aids.tree, options)
    _adapt_each_speaker(model, source, out, estimate, run)


def _by_class(model: Model, tree: Path | None, options: MllrOptions) -> Estimator:
    trees, unadapted = trees_for(model, tree), regressions_for(model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        regressions = regressions_for(current) if chain else unadapted
        results = [
            adapt_mllr(regressions[s], trees[s], sums, options, s) for s, sums in enumerate(stats.streams)
        ]
        return [([step], diagnostics) for step, diagnostics in results]

    return estimate


def _in_eigenspace(
    model: Model, path: Path, options: MllrOptions, coordinates: CoordinateOptions
) -> Estimator:
    regressions, space = regressions_for(model), read_eigenspace(path, model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        if chain:
            raise AsrtkError(
                f"{path} describes transforms of the unadapted model, so it must be the first step; "
                "leave out `adaptation=`"
            )
        return [adapt_in_eigenspace(regressions, space, stats.streams, coordinates, options)]

    return estimate


def _constrained(model: Model, path: Path, options: MllrOptions) -> Estimator:
    unadapted = ConstrainedRegression(model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        if stats.constrained is None:
            raise AsrtkError(
                f"{path} lacks the sums for `constrained=`; gather it without `constrained=False` or `pool=`"
            )
        if stats.adaptation != chain_digests(chain)["adaptation"]:
            raise AsrtkError(
                f"{path} was gathered under another adaptation of {name}; give both commands the same "
                "`adaptation=`"
            )
        regression = (
            unadapted
            if current.mixtures is unadapted.mixtures or not chain
            else ConstrainedRegression(current)
        )
        step, diagnostics = regression.solve(stats.constrained, options.form, options.prior_frames)
        return [([step], diagnostics)]

    return estimate
