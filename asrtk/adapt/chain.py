"""The Gaussian methods in a row: a feature transform, a mean transform, tree shifts, mixture weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.model import Lazy, Model
from asrtk.acoustic.statistics import SpeakerStats, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import CoordinateOptions, adapt_in_eigenspace
from asrtk.adapt.gather import Example, gather
from asrtk.adapt.kernel import KernelMap, KernelPrior
from asrtk.adapt.mllr import MllrOptions, Regression, adapt_mllr, regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.smap import SmapOptions, smap_step
from asrtk.adapt.text_free import ChannelEstimator
from asrtk.adapt.tree import GaussianTree
from asrtk.adapt.weights import WeightPriors, adapt_weights
from asrtk.adaptation.steps import Chain, FeatureTransform, Step, apply_chain, compose

Trees = Sequence[GaussianTree]


@dataclass(frozen=True)
class Plan:
    """Which steps to take, and how strongly. A step that is None is left out."""

    mllr: MllrOptions | None = None
    smap: SmapOptions | None = None
    weights: WeightPriors | None = None
    coordinates: CoordinateOptions = CoordinateOptions()
    kernel: KernelPrior | None = None
    diagonal_below: float = 0.0  # with fewer speech frames MLLR is diagonal: a full one would learn the words
    cautious_below: float = 0.0  # frames of speech; with fewer, SMAP's priors grow by the square of the lack
    smap_from: float = 0.0  # SMAP is left out with fewer frames of speech
    variances_from: float = 0.0  # and MLLR leaves the variances as they are

    def __str__(self) -> str:
        names = {
            "MLLR": self.mllr,
            "kernel MAP": self.kernel,
            "SMAP": not self.smap_from and self.smap,
            "mixture weights": self.weights,
        }
        return " + ".join(name for name, options in names.items() if options)


class Adapter:
    """Estimates steps on top of one model. Threads can share it."""

    def __init__(
        self, model: Model, trees: Trees | Lazy[Trees], eigenspace: Eigenspace | None = None
    ) -> None:
        self.model, self._trees = model, trees if isinstance(trees, Lazy) else Lazy.of(trees)
        self.eigenspace = eigenspace or (model.eigenspace.value if model.eigenspace else None)
        self._discount = SilenceDiscount(model)

    @property
    def trees(self) -> Trees:
        return self._trees.value

    @cached_property
    def regressions(self) -> list[Regression]:
        return regressions_for(self.model)

    @cached_property
    def _kernels(self) -> list[KernelMap]:
        return [KernelMap(self.model, stream) for stream in range(len(self.model.mixtures.pools))]

    @cached_property
    def constrained(self) -> ConstrainedRegression:
        return ConstrainedRegression(self.model)

    @cached_property
    def channel(self) -> ChannelEstimator:
        return ChannelEstimator(self.model, self.constrained)

    @cached_property
    def _canonical(self) -> "Adapter":
        return Adapter(replace(self.model, emission=self.constrained.mixtures, canonical=None), self._trees)

    def after(self, chain: Chain) -> "Adapter":
        if not chain:
            return self
        following = Adapter(apply_chain(self.model, chain), self._trees)
        if all(isinstance(step, FeatureTransform) for step in chain):
            vars(following).update(regressions=self._canonical.regressions, constrained=self.constrained)
        return following

    def estimate(self, stats: SpeakerStats, plan: Plan) -> list[Step]:
        """The sums are of plain frames, so they may come from a better alignment than this model's."""
        steps: list[Step] = []
        stats = self._discount(stats)
        if plan.mllr and stats.speech_frames < plan.variances_from:
            plan = replace(plan, mllr=replace(plan.mllr, variances=False))
        if plan.mllr and self.eigenspace is not None:
            steps += adapt_in_eigenspace(
                self.regressions, self.eigenspace, stats.streams, plan.coordinates, plan.mllr
            )[0]
        elif plan.mllr:
            mllr = (
                replace(plan.mllr, form="diagonal")
                if stats.speech_frames < plan.diagonal_below
                else plan.mllr
            )
            steps += [
                adapt_mllr(self.regressions[stream], self.trees[stream], stream_stats, mllr, stream)[0]
                for stream, stream_stats in enumerate(stats.streams)
            ]
        if plan.kernel:
            current = apply_chain(self.model, steps)
            steps += [
                self._kernels[stream](current, stream_stats, plan.kernel)
                for stream, stream_stats in enumerate(stats.streams)
            ]
        if plan.smap and stats.speech_frames >= plan.smap_from:
            pools = apply_chain(self.model, steps).mixtures.pools
            smap = plan.smap.sized(pools[0], self.model.mixtures.is_tied).with_priors_scaled(
                max(1, plan.cautious_below / max(stats.speech_frames, 1)) ** 2
            )
            steps += [
                smap_step(pools[stream], self.trees[stream], stream_stats, smap, stream)
                for stream, stream_stats in enumerate(stats.streams)
            ]
        if plan.weights:
            steps += [
                adapt_weights(self.model.mixtures, stats, stream, plan.weights)[0]
                for stream in range(len(stats.streams))
            ]
        return steps

    def refine(
        self, examples: Sequence[Example], plan: Plan, steps: Chain = (), rounds: int = 1
    ) -> list[Step]:
        """Each round realigns with the latest steps and estimates afresh, so the priors never wear off."""
        for _ in range(rounds):
            steps = self.estimate(gather(apply_chain(self.model, steps), examples), plan)
        return list(steps)

    def transform(self, examples: Sequence[Example], earlier: Chain = (), form: str = "full") -> list[Step]:
        """One round of constrained MLLR. `earlier` is the result of the round before."""
        sums = gather(apply_chain(self.model, earlier), examples, Weighting(constrained=True)).constrained
        if sums is None or sums.frames <= 0:
            return list(earlier)
        matrix = self.constrained.solve(sums, form)[0].matrix
        for step in earlier:
            assert isinstance(step, FeatureTransform)
            matrix = compose(matrix, step.matrix)
        return [FeatureTransform(matrix)]
