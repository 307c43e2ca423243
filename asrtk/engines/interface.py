"""All that the workflows know of a model.

A method that returns a function does once what all speakers share. Threads may share that function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.learners import OverSpeakers
from asrtk.adapt.network import LayerOptions
from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, Diagnostics, Step, Terms
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.measures import Score
from asrtk.engines.requests import Decoding, Export, Learning, Scoring
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import Segment
from asrtk.search.graph import TranscriptGraph
from asrtk.store.speaker_files import SpeakerRecords

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

Words = Sequence[str]
# Hears some of one speaker's utterances under a chain, reports each, and returns the chain that it ends with.
Recognise = Callable[[Chain, Sequence[int], Callable[[Timeline, Outcome], None]], Chain]
# These take speech from the engine's own `utterances`.
Align = Callable[[Any, Words], dict[str, list[Segment]]]  # segments by level
ScoreWords = Callable[[Any, Words], list[Score]]
Label = Callable[[Any, Words, np.ndarray | None], Any]  # with the frames' weights, to an example


class SpeakerLearner(Protocol):
    """Adapts to one speaker at a time, and checks the result."""

    is_slow: bool  # it takes minutes, so it shows each stage and keeps a checkpoint

    @property
    def start(self) -> Chain:
        """The prior that every speaker starts from."""

    def material(self, index: int, words: Words | None) -> Any:
        """One utterance, in the form that `adapt` takes. Raises UtteranceError if it is unusable."""

    def start_from(self, prior: Chain, is_personal: bool) -> None:
        """A personal prior is one speaker's, and not a group's."""

    def start_from_group(self, over_speakers: OverSpeakers) -> None:
        """Make the adaptation to all speakers together the prior."""

    def adapt(self, report: SpeakerReport, material: Sequence[Any]) -> Chain:
        """Fills the report in."""


class Layers(Protocol):
    """A network's weights, trained and blended in separate steps."""

    is_slow: bool

    def labeller(self, chain: Chain) -> Label: ...

    def train(self, examples: Sequence[Any], options: LayerOptions) -> tuple[Any, Diagnostics]: ...

    def as_layers(self, chain: Chain) -> Any:
        """The chain as one step of the kind that `train` gives, or None."""

    def usual_weight(self, own: Any) -> float: ...

    def interpolate(self, own: Any, prior: Any, weight: float) -> Step: ...


class HmmView(Protocol):
    """An HMM model itself, for the small commands that work on its states and Gaussians."""

    model: Model

    @property
    def pronouncer(self) -> Pronouncer: ...

    def graph(self, utterance: str, words: Words) -> TranscriptGraph: ...


class Engine(ABC):
    name: str
    fingerprint: str
    rejection_thresholds: Mapping[str, float]
    export_targets: tuple[str, ...]  # the programs that can run it as it is
    given_terms: Terms | None  # those of the vocabulary that it was opened with

    @abstractmethod
    def utterances(self, source: "DataDir | Path") -> Utterances:
        """Audio, or the features file at a path, as this model hears it."""

    @abstractmethod
    def recogniser(self, corpus: Any, request: Decoding) -> Recognise: ...

    @abstractmethod
    def aligner(self, beam: float) -> Callable[[Chain], Align]: ...

    @abstractmethod
    def scorer(self, request: Scoring) -> Callable[[Chain], ScoreWords]: ...

    @abstractmethod
    def fits(self, corpus: Any, index: int, words: Words) -> bool:
        """Whether the unadapted model finds that these may be the words. Raises UtteranceError."""

    @abstractmethod
    def learner(self, corpus: Any, request: Learning) -> SpeakerLearner: ...

    @abstractmethod
    def layers(self) -> Layers:
        """Raises AsrtkError if the model has no network."""

    @abstractmethod
    def hmm(self) -> HmmView:
        """Raises AsrtkError if the model is not one."""

    @abstractmethod
    def save_adapted(self, chain: Chain, out: Path, settings: dict[str, Any]) -> None:
        """Write a model that serves wherever this one does."""

    @abstractmethod
    def export(self, request: Export, chains: SpeakerRecords[Chain] | None) -> None: ...

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...

    def workers(self, jobs: int) -> int:
        """Of the cores granted, how many may call this engine at once. It uses the others itself."""
        return jobs

    def terms_as_said(self, chain: Chain, material: Sequence[Any]) -> Terms | None:
        """`given_terms`, with what a learner's material shows of how this speaker says them."""
        return self.given_terms

    def report_words(self) -> None:  # noqa: B027
        """Say which words of the transcripts so far the model lacked."""
