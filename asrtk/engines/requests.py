"""What a workflow may ask of a model. A kind of model uses the parts that it has, and refuses the others."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from asrtk.adapt.self_adapt import SelfAdapter, SelfAdaptOptions
from asrtk.adaptation.reports import AutoOptions
from asrtk.confidence.rejection import RejectionOptions
from asrtk.engines.searching import SearchSpace
from asrtk.frontend.corpus import RunningMean
from asrtk.language.word_lists import read_word_list
from asrtk.language.writing import Writing
from asrtk.search.decoder import SearchOptions

HMM_TOOLKITS = ("sphinx", "htk", "kaldi")


@dataclass(frozen=True)
class Vocabulary:
    lexicon: Path | None = None
    unknown_words: str = "guess"
    language: str | None = None  # as typed, such as en, German or auto; `Engine.spoken_language` resolves it
    words: Path | tuple[str, ...] | None = None  # the entries of the user's word list, or its file
    writing: Writing | None = None

    def entries(self) -> list[str]:
        return read_word_list(self.words) if isinstance(self.words, Path) else list(self.words or ())


@dataclass(frozen=True)
class Aids:
    """Files from build-tree and build-eigenspace."""

    tree: Path | None = None
    eigenspace: Path | None = None


@dataclass(eq=False)
class StreamMemory:
    """What an HMM carries from one sentence of live audio to the next, each being a request of its own."""

    mean: RunningMean = field(default_factory=RunningMean)
    self_adapter: SelfAdapter | None = None


@dataclass(frozen=True)
class Decoding:
    space: SearchSpace = SearchSpace()
    search: SearchOptions = SearchOptions()
    adapting: SelfAdaptOptions = SelfAdaptOptions()
    aids: Aids = Aids()
    rejecting: RejectionOptions = RejectionOptions()
    posteriors: bool = False  # results need them
    log_odds: bool = False
    sentences: int = 1  # that an N-best list needs
    language: str | None = None  # as typed, in place of the one that the engine was opened with
    terms: tuple[str, ...] = ()  # entries of a word list, besides those that it was opened with
    writing: Writing | None = None  # likewise
    stream: StreamMemory | None = None  # if the speech goes on from earlier requests


@dataclass(frozen=True)
class Scoring:
    measure: str
    levels: tuple[str, ...]
    space: SearchSpace = SearchSpace()
    search: SearchOptions = SearchOptions()
    rejecting: RejectionOptions = RejectionOptions()


@dataclass(frozen=True)
class Learning:
    """`space` and `search` serve only to make the transcripts that `unsupervised` lacks."""

    unsupervised: bool = False
    options: AutoOptions = AutoOptions()
    aids: Aids = Aids()
    space: SearchSpace = SearchSpace()
    search: SearchOptions = SearchOptions()
    language: str | None = None  # as typed, in place of the one that the engine was opened with
    terms: tuple[str, ...] = ()  # entries of a word list, besides those that it was opened with
    writing: Writing | None = None  # likewise
    held_out: tuple[str, ...] = ()  # ids of utterances that Whisper or wav2vec2 may check on, but never learn


@dataclass(frozen=True)
class Export:
    toolkit: str
    out: Path
    speaker: str | None = None
    all_speakers: bool = False
    mllr_matrix: bool = False

    @property
    def is_archive(self) -> bool:
        return self.toolkit == "kaldi" and self.out.suffix == ".ark"


def options_given(options: Any, *allowed: str) -> list[str]:
    """The flags of an options class that are not at their defaults."""
    changed = (option.name for option in fields(options) if getattr(options, option.name) != option.default)
    return [f"`{name}=`" for name in changed if name not in allowed]
