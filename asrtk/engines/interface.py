"""What every model can do: transcribe, learn and export. `capabilities.py` has what only some can.

A method that returns a function does once what all speakers share. Threads may share that function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, Terms, terms_in
from asrtk.base.utterances import Timeline, Utterances
from asrtk.engines.requests import Decoding, Export, Learning
from asrtk.language.writing import Writing
from asrtk.store.origin import ModelOrigin
from asrtk.store.speaker_files import SpeakerRecords

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

Kind = TypeVar("Kind")
Words = Sequence[str]
Transcripts = Mapping[int, Words | None]  # by utterance's number; None where the model must make its own
# Hears some of one speaker's utterances under a chain, reports each, and returns the chain that it ends with.
Recognise = Callable[[Chain, Sequence[int], Callable[[Timeline, Outcome], None]], Chain]


def expect(speech: Utterances | Timeline, kind: type[Kind]) -> Kind:
    """An engine hears only what its own `utterances` made. This tells the type checker so, and checks it."""
    if not isinstance(speech, kind):
        raise TypeError(f"expected {kind.__name__}, not the {type(speech).__name__} of another kind of model")
    return speech


class SpeakerLearner(Protocol):
    """Adapts to one speaker at a time, and checks the result."""

    is_slow: bool  # it takes minutes, so it shows each stage and keeps a checkpoint

    @property
    def start(self) -> Chain:
        """The prior that every speaker starts from."""

    def start_from(self, prior: Chain, is_personal: bool) -> None:
        """A personal prior is one speaker's, and not a group's."""

    def start_from_group(self, speakers: Mapping[str, Transcripts], workers: int) -> None:
        """Make the adaptation to all speakers together the prior."""

    def learn(self, report: SpeakerReport, transcripts: Transcripts, earlier: Chain | None = None) -> Chain:
        """Returns one speaker's adaptation, with their terms, and fills the report in.

        It goes on from their `earlier` one, if that is given, and the report then compares with that.
        """


class Engine(ABC):
    name: str
    kind: str  # Gaussian, hybrid, or the name of a neural family
    fingerprint: str
    origin = ModelOrigin()
    rejection_thresholds: Mapping[str, float]
    export_targets: tuple[str, ...]  # the programs that can run it as it is
    languages: Sequence[str] = ()  # the codes of those that it can choose between
    given_terms: Terms | None  # those of the vocabulary that it was opened with

    # Transcribing

    @abstractmethod
    def utterances(self, source: "DataDir | Path") -> Utterances:
        """Audio, or the features file at a path, as this model hears it."""

    @abstractmethod
    def recogniser(self, utterances: Utterances, request: Decoding) -> Recognise:
        """The request's terms reach the function that this returns as a step of its chain."""

    @abstractmethod
    def spoken_language(self, asked: str | None) -> str | None:
        """The language to assume, or None if it is open. Raises UsageError if the model lacks that one."""

    def as_terms(self, entries: Sequence[str], writing: Writing | None = None) -> Terms | None:
        """The user's word list and text as a step of a chain, with pronunciations if the model needs them."""
        return Terms.of(entries, writing)

    def terms_for(self, chain: Chain) -> Terms | None:
        """Those that it was opened with, and the chain's."""
        return terms_in(self.given_terms, *chain)

    # Learning

    @abstractmethod
    def learner(self, utterances: Utterances, request: Learning) -> SpeakerLearner: ...

    def check_words(self, words: Words) -> None:  # noqa: B027
        """Raises UtteranceError if no recording of these words could be learnt from."""

    def report_words(self) -> None:  # noqa: B027
        """Say which words of the transcripts so far the model lacked."""

    # Exporting

    @abstractmethod
    def export(self, request: Export, chains: SpeakerRecords[Chain] | None) -> None: ...

    def export_suffix(self, toolkit: str) -> str:
        """Of the one file that this export is. Empty if it is a folder."""
        return ""

    @abstractmethod
    def save_adapted(self, chain: Chain, out: Path, settings: dict[str, object]) -> None:
        """Write a model that serves wherever this one does."""

    @abstractmethod
    def describe(self) -> dict[str, object]: ...

    # Threads

    def workers(self, jobs: int) -> int:
        """Of the cores granted, how many may call this engine at once. It uses the others itself."""
        return jobs

    def reserved(self) -> AbstractContextManager[None]:
        """Hold this around a job if other threads have jobs too. It makes them take turns, if they must."""
        return nullcontext()
