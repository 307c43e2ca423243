"""What only some models can do, and the error for one that cannot.

An engine has a capability by having its methods. A workflow asks for it with a `require_` function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.network import LayerOptions
from asrtk.adaptation.steps import Chain, Diagnostics, Step, WeightChanges
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.utterances import Timeline
from asrtk.confidence.measures import Score
from asrtk.engines.interface import Engine, Words
from asrtk.engines.requests import Scoring
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import Segment
from asrtk.search.graph import TranscriptGraph

Example = TypeVar("Example")
Trained = TypeVar("Trained")
# These take speech from the engine's own `utterances`.
Align = Callable[[Timeline, Words], dict[str, list[Segment]]]  # segments by level
ScoreWords = Callable[[Timeline, Words], list[Score]]
Label = Callable[[Timeline, Words, np.ndarray | None], Example]  # the array holds the frames' weights


@runtime_checkable
class Aligns(Protocol):
    """Finds the times of a transcript's words."""

    def aligner(self, beam: float) -> Callable[[Chain], Align]: ...


@runtime_checkable
class ScoresFrames(Protocol):
    """Says how well each stretch of a transcript matches its frames."""

    def scorer(self, request: Scoring) -> Callable[[Chain], ScoreWords]: ...


class Layers(Protocol[Example, Trained]):
    """A network's weights, trained and blended in separate steps."""

    is_slow: bool

    def labeller(self, chain: Chain) -> Label[Example]: ...

    def train(self, examples: Sequence[Example], options: LayerOptions) -> tuple[Trained, Diagnostics]: ...

    def as_layers(self, chain: Chain) -> Trained | None:
        """The chain as one step of the kind that `train` gives, or None."""

    def usual_weight(self, trained: Trained) -> float: ...

    def interpolate(self, trained: Trained, prior: Trained, weight: float) -> Step: ...


@dataclass(frozen=True)
class Share:
    """One task's part in a training whose tasks' weights are averaged."""

    start: Chain  # what the earlier rounds gave
    utterances: int  # of the whole training
    tasks: int


@runtime_checkable
class TrainsInShares(Protocol):
    """Layers that are slow enough to be worth a cluster."""

    def epochs(self, utterances: int, options: LayerOptions) -> int: ...

    def train_share(
        self, examples: Sequence[Any], options: LayerOptions, share: Share
    ) -> tuple[WeightChanges, Diagnostics]:
        """What one pass over the examples adds to the share's start."""


@runtime_checkable
class HasLayers(Protocol):
    def layers(self) -> Layers[Any, Any]:
        """A workflow only hands its examples and steps back to it."""


@runtime_checkable
class HmmInternals(Protocol):
    """An HMM model itself, for the small commands that work on its states and Gaussians."""

    model: Model

    @property
    def pronouncer(self) -> Pronouncer: ...

    def graph(self, utterance: str, words: Words) -> TranscriptGraph: ...


def _named(engine: Engine) -> str:
    return f"{engine.name} is a {engine.kind} model"


def require_aligning(engine: Engine) -> Aligns:
    if isinstance(engine, Aligns):
        return engine
    raise UsageError(f"{_named(engine)}, which cannot align a transcript. Decoding gives each word's time")


def require_frame_scores(engine: Engine) -> ScoresFrames:
    if isinstance(engine, ScoresFrames):
        return engine
    raise UsageError(
        f"{_named(engine)}, which scores no frames. `asrtk adapt` sets wrong transcripts "
        "aside itself, and `asrtk decode` with `ctm=` gives each word's probability"
    )


def require_layers(engine: Engine) -> Layers[Any, Any]:
    if isinstance(engine, HasLayers):
        return engine.layers()
    raise AsrtkError(
        f"{_named(engine)} and has no network. Adapt it with `asrtk adapt`, "
        "`asrtk adapt-smap` or `asrtk adapt-mllr`, or train a hybrid with `asrtk train-ann`"
    )


def require_hmm(engine: Engine) -> HmmInternals:
    if isinstance(engine, HmmInternals):
        return engine
    raise AsrtkError(
        f"{_named(engine)}, with no Gaussians, phones or cepstra. Adapt it with "
        "`asrtk adapt`, or with `asrtk adapt-ann` and `asrtk interpolate`"
    )
