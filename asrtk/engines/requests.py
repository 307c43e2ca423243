"""What a workflow may ask of a model. A kind of model uses the parts that it has, and refuses the others."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from asrtk.adapt.self_adapt import SelfAdaptOptions
from asrtk.adaptation.reports import AutoOptions
from asrtk.confidence.rejection import RejectionOptions
from asrtk.engines.searching import Language
from asrtk.search.decoder import SearchOptions

HMM_TOOLKITS = ("sphinx", "htk", "kaldi")
RUNTIMES = ("faster-whisper", "whisper.cpp", "transformers", "peft")


@dataclass(frozen=True)
class Vocabulary:
    lexicon: Path | None = None
    unknown_words: str = "guess"
    language: str | None = None  # as a code, such as en
    words: Path | None = None  # the person's own names and terms


@dataclass(frozen=True)
class Aids:
    """Files from build-tree and build-eigenspace."""

    tree: Path | None = None
    eigenspace: Path | None = None


@dataclass(frozen=True)
class Decoding:
    language: Language = Language()
    search: SearchOptions = SearchOptions()
    adapting: SelfAdaptOptions = SelfAdaptOptions()
    aids: Aids = Aids()
    rejecting: RejectionOptions = RejectionOptions()
    posteriors: bool = False  # results need them
    log_odds: bool = False


@dataclass(frozen=True)
class Scoring:
    measure: str
    levels: tuple[str, ...]
    language: Language = Language()
    search: SearchOptions = SearchOptions()
    rejecting: RejectionOptions = RejectionOptions()


@dataclass(frozen=True)
class Learning:
    """`language` and `search` serve only to make the transcripts that `unsupervised` lacks."""

    unsupervised: bool = False
    options: AutoOptions = AutoOptions()
    aids: Aids = Aids()
    language: Language = Language()
    search: SearchOptions = SearchOptions()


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
    changed = (own.name for own in fields(options) if getattr(options, own.name) != own.default)
    return [f"`{name}=`" for name in changed if name not in allowed]
