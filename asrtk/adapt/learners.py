"""What `asrtk adapt` needs of each kind of model: plans from bold to mild, a quick fit and a thorough one."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import total_of
from asrtk.adapt.chain import Adapter, Plan
from asrtk.adapt.eigenspace import CoordinateOptions
from asrtk.adapt.gather import Example, gather
from asrtk.adapt.kernel import KernelPrior
from asrtk.adapt.labelling import Labeller
from asrtk.adapt.mllr import MllrOptions
from asrtk.adapt.network import (
    LabelledFrames,
    LayerOptions,
    adapt_network,
    automatic_weight,
    interpolate,
    label_frames,
)
from asrtk.adapt.self_adapt import SelfAdaptOptions
from asrtk.adapt.smap import SmapOptions
from asrtk.adapt.warping import warper_for, warping_sentences
from asrtk.adapt.weights import WeightPriors
from asrtk.adaptation.steps import Chain, NetworkLayers, apply_chain, rounded
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.frontend.speech import Speech
from asrtk.search.graph import TranscriptGraph

# Frames. Keeps a full matrix from learning the words: a row has 40 numbers, and gets under ten frames each.
_LITTLE_SPEECH = 300
# Gaussians. Lets plain SMAP compete where MLLR may overfit. Between the digits' models and triphone ones.
_SMALL_MODEL = 1000
# Frames of prior of a tied model's one transform, and of its weights. Chosen for en-us on dev speakers.
_TIED_PRIORS = 300, 15
# The same in a group, where no warp comes first. On dev speakers, PocketSphinx makes 3% fewer errors with
# these than with those above, and our search about as many.
_TIED_GROUP_PRIORS = 100, 50
# Frames. Holds SMAP back on a tied model until most phones have been heard; chosen with the priors above.
_TIED_CAUTIOUS_BELOW = 1500
# Frames of prior. Keeps the fallback plan mild: it moves halfway on about two sentences. Not fitted.
_MILD_PRIOR_FRAMES = 500
# Rounds for a group, whose first alignment is the unadapted model's. As many as one speaker gets.
_GROUP_ROUNDS = 3
# Of the usual λ. Keeps a hybrid's fallback plan mild, by the weight that Scanzio et al. give one sentence.
_MILD_SHARE = 0.3
# Chosen on the learners' training speakers. The kernel does what a free matrix would, with less harm. From a
# minute of speech it can no longer take every Gaussian seen, and SMAP follows it. Scaling the variances
# gains a little from about ten sentences on.
_LARGE_MODEL_PLAN = Plan(
    MllrOptions(),
    SmapOptions(),
    WeightPriors(weight_tau=18),
    CoordinateOptions(coordinate_prior=3, smoothing="none"),
    KernelPrior(),
    diagonal_below=_LITTLE_SPEECH,
    smap_from=6000,
    variances_from=1500,
)

# Runs a function over each speaker's examples in turn, in parallel.
OverSpeakers = Callable[[Callable[[Sequence[Any]], Any]], Iterable[Any]]


@dataclass(eq=False)
class Fold:
    """Some of a speaker's examples. What is derived from them under the starting model is kept."""

    examples: list[Example]
    derived: Any = field(default=None, repr=False)


class Learner(Protocol):
    """Chains are complete: they apply to the unadapted model, and include the starting chain."""

    start: Chain
    model: Model  # with the starting chain applied
    rivals: int  # how many of the first plans are always compared
    rounds: int  # of aligning and estimating, past which ample speech gains nothing

    def plans(self) -> list[str]: ...

    def adapted(self, chain: Chain) -> Model: ...

    def fit(self, folds: Sequence[Fold], plan: int) -> Chain:
        """From alignments that have seen no other fold."""

    def improve(self, examples: Sequence[Example], plan: int, chain: Chain) -> Chain:
        """Realign with `chain`, and estimate it again."""

    def for_voice(self, speeches: Sequence[Speech]) -> "Learner":
        """A learner whose plans begin with what this speech tells without its words."""

    def for_hypotheses(self) -> "Learner":
        """A learner for transcripts that the model made itself."""

    def for_labels(self, graphs: Mapping[str, TranscriptGraph]) -> "tuple[Labeller, Learner] | None":
        """A labeller that tells which of these words each token is, and a learner that trusts it."""

    def starting_from(self, prior: Chain, is_personal: bool = False) -> "Learner":
        """A personal prior was learnt from earlier speech of the same speaker."""

    def for_group(self, over_speakers: OverSpeakers) -> "Learner":
        """A learner that starts from the adaptation to all these speakers together."""


def _bold_plan(mixtures: Mixtures, is_for_group: bool = False) -> Plan:
    plan = Plan(MllrOptions(), SmapOptions(), WeightPriors(), diagonal_below=_LITTLE_SPEECH)
    if not mixtures.is_tied:
        return plan if len(mixtures.pools[0]) <= _SMALL_MODEL else _LARGE_MODEL_PLAN
    if len(mixtures.codebook_start) == 2:
        return replace(plan, mllr=MllrOptions(classes=1))
    prior_frames, weight_tau = _TIED_GROUP_PRIORS if is_for_group else _TIED_PRIORS
    # With a codebook a phone, a few sentences would move the phones that they hold ahead of all others.
    return replace(
        plan,
        mllr=MllrOptions(classes=1, prior_frames=prior_frames),
        weights=WeightPriors(weight_tau=weight_tau),
        diagonal_below=0,
        cautious_below=_TIED_CAUTIOUS_BELOW,
    )


class GaussianLearner:
    def __init__(self, adapter: Adapter, start: Chain = (), bold: Plan | None = None) -> None:
        self.start, self.adapter = start, adapter.after(start)
        self.model = self.adapter.model
        self._leading_steps = start  # the steps that lead to the adapter's model
        self._unadapted, self._adaptive = adapter, self.model.canonical is not None
        mixtures = self.model.mixtures
        self._plans = [
            bold or _bold_plan(mixtures),
            Plan(MllrOptions(form="diagonal", classes=1, prior_frames=_MILD_PRIOR_FRAMES, variances=False)),
        ]
        # A few sentences reach most Gaussians of a small model, and a full matrix can only overfit them.
        plain = bold is None and not self._adaptive and self.adapter.eigenspace is None
        is_small = len(mixtures.pools[0]) <= _SMALL_MODEL
        self.rivals = 2 if plain and is_small else 1
        self.rounds = 3 if is_small or self._adaptive else 2
        if self.rivals == 2:
            self._plans.insert(1, replace(self._plans[0], mllr=None))

    def plans(self) -> list[str]:
        first = "constrained MLLR + " if self._adaptive else ""
        if self.adapter.eigenspace is not None:
            first += "eigenspace "
        names = [f"{first}{self._plans[0]}", *map(str, self._plans[1:-1]), "one diagonal transform"]
        is_warped = len(self._leading_steps) > len(self.start)
        return [f"vocal tract length + {name}" for name in names] if is_warped else names

    def adapted(self, chain: Chain) -> Model:
        return apply_chain(self.model, chain[len(self.start) :])

    def fit(self, folds: Sequence[Fold], plan: int) -> Chain:
        if self._adaptive and plan == 0:
            return self.improve([example for fold in folds for example in fold.examples], plan, self.start)
        for fold in folds:
            fold.derived = fold.derived or gather(self.adapter.model, fold.examples)
        return [
            *self._leading_steps,
            *self.adapter.estimate(total_of(fold.derived for fold in folds), self._plans[plan]),
        ]

    def improve(self, examples: Sequence[Example], plan: int, chain: Chain) -> Chain:
        later_steps = chain[len(self._leading_steps) :]
        if not self._adaptive or plan:
            return [
                *self._leading_steps,
                *rounded(self.adapter.refine(examples, self._plans[plan], later_steps)),
            ]
        transform = self.adapter.transform(examples, later_steps[:1])
        steps = self.adapter.after(transform).refine(examples, self._plans[plan])
        return [*self.start, *transform, *rounded(steps)]

    def for_voice(self, speeches: Sequence[Speech]) -> "GaussianLearner":
        sentences = warping_sentences(speeches)
        if self.start or not sentences or not (warper := warper_for(self.adapter)):
            return self
        warped = copy.copy(self)
        warped._leading_steps, warped.adapter = warper.best(
            np.mean(list(map(warper.fits, sentences)), axis=0)
        )
        return warped

    def for_hypotheses(self) -> "GaussianLearner":
        # Detailed steps would learn the model's own errors.
        plan = SelfAdaptOptions("speaker").plan(self.adapter)
        return GaussianLearner(self._unadapted, self.start, replace(plan, diagonal_below=_LITTLE_SPEECH))

    def for_labels(self, graphs: Mapping[str, TranscriptGraph]) -> tuple[Labeller, "GaussianLearner"]:
        return Labeller(self.adapter, graphs), GaussianLearner(self._unadapted, self.start)

    def starting_from(self, prior: Chain, is_personal: bool = False) -> "GaussianLearner":
        return GaussianLearner(self._unadapted, prior, self._plans[0])

    def for_group(self, over_speakers: OverSpeakers) -> "GaussianLearner":
        if self._adaptive:
            raise AsrtkError(
                f"{self.model.name} is speaker-adaptive, which a group prior would undo; leave out `group=`"
            )
        steps: Chain = []
        plan, mixtures = self._plans[0], self.model.mixtures
        if plan == _bold_plan(mixtures):
            plan = _bold_plan(mixtures, is_for_group=True)
        for _ in range(_GROUP_ROUNDS):
            current = apply_chain(self.model, steps)
            stats = total_of(over_speakers(lambda examples, current=current: gather(current, examples)))  # type: ignore[misc]
            steps = self.adapter.estimate(stats, plan)
        return GaussianLearner(self._unadapted, [*self.start, *rounded(steps)], plan)


class NetworkLearner:
    rivals, rounds = 1, 3

    def __init__(self, model: Model, start: Chain = (), is_personal: bool = False) -> None:
        self._unadapted, self.start, self.model = model, start, apply_chain(model, start)
        self._prior = next((step for step in start if isinstance(step, NetworkLayers)), None)
        self._earlier_frames = self._prior.frames if self._prior and is_personal else 0.0

    def plans(self) -> list[str]:
        return ["interpolated linear layers", "a weakly interpolated input layer"]

    def adapted(self, chain: Chain) -> Model:
        return apply_chain(self._unadapted, chain)

    @staticmethod
    def _label(model: Model, examples: Sequence[Example]) -> list[LabelledFrames]:
        labelled = []
        for example in examples:
            with suppress(UtteranceError):
                labelled.append(label_frames(model, example))
        return labelled

    def _learn(self, labelled: Sequence[LabelledFrames], plan: int) -> Chain:
        if not labelled:
            return self.start
        network = self._unadapted.network
        step, _ = adapt_network(network, labelled, LayerOptions(layers="lin") if plan else LayerOptions())
        weight = automatic_weight(step, self._earlier_frames) * (_MILD_SHARE if plan else 1)
        blended = interpolate(network, step, self._prior, weight)
        return [replace(blended, frames=blended.frames + self._earlier_frames) if weight else blended]

    def fit(self, folds: Sequence[Fold], plan: int) -> Chain:
        for fold in folds:
            fold.derived = fold.derived or self._label(self.model, fold.examples)
        return self._learn([frames for fold in folds for frames in fold.derived], plan)

    def improve(self, examples: Sequence[Example], plan: int, chain: Chain) -> Chain:
        return self._learn(self._label(self.adapted(chain), examples), plan)

    def for_voice(self, speeches: Sequence[Speech]) -> "NetworkLearner":
        return self

    def for_hypotheses(self) -> "NetworkLearner":
        return self

    def for_labels(self, graphs: Mapping[str, TranscriptGraph]) -> None:
        return None  # each round would train twenty networks

    def starting_from(self, prior: Chain, is_personal: bool = False) -> "NetworkLearner":
        return NetworkLearner(self._unadapted, prior, is_personal)

    def for_group(self, over_speakers: OverSpeakers) -> "NetworkLearner":
        labelled = [
            frames
            for speaker_frames in over_speakers(lambda examples: self._label(self.model, examples))
            for frames in speaker_frames
        ]
        return NetworkLearner(self._unadapted, self._learn(labelled, 0))
