"""One file that gives the words of many recordings, naming each by its id, file name or path."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import tidy
from asrtk.corpus.audio.recording import AUDIO_SUFFIXES
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.speaker_labels import split_labels
from asrtk.corpus.labels.transcripts import by_id

Entries = list[tuple[int, str, Cue]]  # with the line number and the recording's name


class NoTranscripts(AsrtkError):
    """A listing says other things about recordings than their words."""


class UnclearColumn(NoTranscripts):
    """A table may hold the words, in one of several columns."""


class UnreadableDocument(NoTranscripts):
    """A file may hold the words, or be about something else, such as a form of consent."""


class MissingExtra(UnreadableDocument):
    """The library that reads a file's form is not installed."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f'{path}: {path.suffix} files need the `documents` extra: run pip install ".[documents]" '
            "in a clone of asrtk"
        )


def as_id(name: str) -> str:
    """Make a file's or a speaker's name one field of a line."""
    return "_".join(tidy(name).split())


def _name_parts(name: str) -> tuple[str, ...]:
    stem, dot, suffix = name.strip().rpartition(".")
    name = stem if dot + suffix.lower() in AUDIO_SUFFIXES else name
    return tuple(as_id(part).casefold() for part in re.split(r"[/\\]", name))


class RecordingNames:
    """Finds an utterance by its id, or by as much of its file's path as a name gives."""

    def __init__(self, paths: Mapping[str, PurePath | None]) -> None:
        self.paths = paths
        self._by_ending: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for utterance, path in paths.items():
            parts = _name_parts(utterance if path is None else str(path))
            for start in range(max(len(parts) - 4, 0), len(parts)):
                self._by_ending[parts[start:]].append(utterance)

    def candidates(self, name: str) -> list[str]:
        if name in self.paths:
            return [name]
        parts = _name_parts(name)
        endings = (parts[start:] for start in range(max(len(parts) - 4, 0), len(parts)))
        matches = next((self._by_ending[ending] for ending in endings if ending in self._by_ending), [])
        if len(matches) < 2:
            return matches
        exact = [utterance for utterance in matches if str(self.paths[utterance]).endswith(name)]
        return exact or matches


@dataclass
class Listing:
    """What is said in each recording, by its id. A name that fits no recording is kept as it is."""

    cues: dict[str, list[Cue]] = field(default_factory=dict)

    @classmethod
    def of_words(cls, words: Mapping[str, list[str]]) -> "Listing":
        return cls({name: [Cue(transcript)] for name, transcript in words.items()})

    def move_labels_to_speakers(self) -> None:
        """Where recordings' words open with `Anna:`, only all of them together show that it is a name."""
        unnamed = [name for name, cues in self.cues.items() if len(cues) == 1 and not cues[0].speaker]
        texts = [" ".join(self.cues[name][0].words) for name in unnamed]
        for name, (speaker, text) in zip(unnamed, split_labels(texts, are_recordings=True), strict=True):
            if speaker and text:
                self.cues[name] = [replace(self.cues[name][0], words=text.split(), speaker=speaker)]


def matched_listing(entries: Entries, names: RecordingNames, path: Path) -> Listing:
    """Give each entry to the recording that it names."""
    listing, spans = Listing(), []
    for number, name, cue in entries:
        candidates = names.candidates(name)
        if len(candidates) > 1 and cue.speaker:
            candidates = names.candidates(f"{cue.speaker}/{name}")
        if len(candidates) > 1:
            raise AsrtkError(
                f"{path}, line {number}: {name} could be {sample_of(candidates)}; give its folder too"
            )
        name = candidates[0] if candidates else name
        listing.cues.setdefault(name, []).append(cue)
        spans.append((number, f"{name} from {cue.start:g} s" if cue.start else name, cue))
    by_id(spans, path)  # refuses repeats
    return listing
