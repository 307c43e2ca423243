"""One file that gives the words of many recordings, naming each by its id, file name or path."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text, tidy
from asrtk.corpus.audio import AUDIO_SUFFIXES
from asrtk.corpus.transcripts import by_id, transcript_entries

TABLE_SUFFIXES = (".csv", ".tsv")
_DELIMITERS = "\t;|,"
_TEXT_HEADING = re.compile(r"(normali[sz]ed.)?(text|transcript(ion)?s?|sentences?|words|prompt|label)")
_SPEAKER_HEADING = re.compile(r"(speaker|spk|talker|client)(.?(id|name))?")
_NUMBER = re.compile(r"[\d.,:]*")

Row = tuple[int, list[str]]  # line number, cells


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
        found = next((self._by_ending[ending] for ending in endings if ending in self._by_ending), [])
        return [u for u in found if str(self.paths[u]).endswith(name)] or found if len(found) > 1 else found


@dataclass
class Listing:
    """Words and speakers by utterance id. A name that fits no recording is kept as it is."""

    words: dict[str, list[str]] = field(default_factory=dict)
    speakers: dict[str, str] = field(default_factory=dict)


def read_listing(path: Path, names: RecordingNames) -> Listing:
    """Read Kaldi, Sphinx or MLF transcripts, or a spreadsheet's table of file and text."""
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    entries = [] if is_table else transcript_entries(path, keep_folders=True)
    matched = sum(bool(names.candidates(name)) for _, name, _ in entries)
    speakers: dict[int, str] = {}
    if is_table or (matched < len(entries) and path.is_file()):  # a pipe cannot be read again
        table = _Table.best_reading(path, names)
        if (
            is_table
            or table.matches > matched
            or (table.matches == matched and table.text_heading is not None)
        ):
            entries, speakers = table.entries()
    listing, resolved = Listing(), []
    for number, name, words in entries:
        found = names.candidates(name)
        if len(found) > 1 and number in speakers:
            found = names.candidates(f"{speakers[number]}/{name}")
        if len(found) > 1:
            raise AsrtkError(
                f"{path}, line {number}: {name} could be {sample_of(found)}; give its folder too"
            )
        resolved.append((number, found[0] if found else name, words))
        if found and number in speakers:
            listing.speakers[found[0]] = speakers[number]
    listing.words = by_id(resolved, path)
    return listing


def _rows(text: str, delimiter: str) -> list[Row]:
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:  # quotation marks that belong to the text
        rows = [(number, line.split(delimiter)) for number, line in enumerate(text.split("\n"), 1)]
        rows = [(number, [cell.strip().strip('"') for cell in cells]) for number, cells in rows]
    return [(number, [cell.strip() for cell in cells]) for number, cells in rows if "".join(cells).strip()]


class _Table:
    """A file read with one delimiter. The column that names the most recordings is the file column."""

    def __init__(self, path: Path, text: str, delimiter: str, names: RecordingNames) -> None:
        self.path, self.delimiter = path, delimiter
        rows = _rows(text, delimiter)
        hits = [
            (index, column, cell)
            for index, (_, cells) in enumerate(rows)
            for column, cell in enumerate(cells)
            if len(cells) > 1 and names.candidates(cell)
        ]
        counts = Counter(column for _, column, _ in hits)
        # Row numbers match files named 1.wav, 2.wav, ... too, but a cell with a suffix is surer.
        suffixed = Counter(column for _, column, cell in hits if "." in cell)
        self.name_column = max(sorted(counts), key=lambda c: (counts[c], suffixed[c]), default=0)
        self.matches = counts[self.name_column]
        first = next((index for index, column, _ in hits if column == self.name_column), 0)
        self.header: list[str] = []
        self.rows = rows[first:]
        for index in range(first):
            headings = [cell.lower() for cell in rows[index][1]]
            if len(headings) > max(self.name_column, 1) and any(map(_TEXT_HEADING.fullmatch, headings)):
                self.header, self.rows = headings, rows[index + 1 :]
        self.top_row = [cell.lower() for cell in rows[first - 1][1]] if first else []
        self.text_heading = self._heading(_TEXT_HEADING)

    @classmethod
    def best_reading(cls, path: Path, names: RecordingNames) -> "_Table":
        text = read_text(path)
        tables = [cls(path, text, delimiter, names) for delimiter in _DELIMITERS]
        return max(tables, key=lambda table: (table.matches, sum(len(row[1]) > 1 for row in table.rows)))

    def _heading(self, pattern: re.Pattern[str]) -> int | None:
        columns = [
            c for c, cell in enumerate(self.header) if pattern.fullmatch(cell) and c != self.name_column
        ]
        return min(columns, key=lambda column: self.header[column] in ("label", "words"), default=None)

    def _text_column(self) -> int:
        if self.text_heading is not None:
            return self.text_heading
        if self.delimiter == "|":  # LJSpeech ends with the text as spoken
            return max(len(cells) for _, cells in self.rows) - 1
        width = min((len(cells) for _, cells in self.rows if len(cells) > 1), default=2)
        others = [column for column in range(width) if column != self.name_column]
        wordy = [
            column
            for column in others
            if not all(_NUMBER.fullmatch(cells[column]) for _, cells in self.rows if column < len(cells))
        ]
        columns = wordy or others
        is_speaker = any(map(_SPEAKER_HEADING.fullmatch, self.top_row[columns[0] : columns[0] + 1]))
        if (len(columns) > 1 or is_speaker) and self.matches:
            raise AsrtkError(f"{self.path}: unclear which column holds the words; head it `text`")
        return columns[0]

    def entries(self) -> tuple[list[tuple[int, str, list[str]]], dict[int, str]]:
        """Each row's line number, name and words; and speakers by line number."""
        if not self.rows:
            return [], {}
        text, speaker = self._text_column(), self._heading(_SPEAKER_HEADING)
        width = len(self.header) or min((len(cells) for _, cells in self.rows if len(cells) > 1), default=2)
        entries, speakers = [], {}
        for number, cells in self.rows:
            if any(cells[width:]):  # an unquoted delimiter in the text
                last = text + len(cells) - width + 1
                cells = [*cells[:text], f"{self.delimiter.strip()} ".join(cells[text:last]), *cells[last:]]
            cells = cells + [""] * (max(width, text + 1, self.name_column + 1) - len(cells))
            if cells[self.name_column] and [cell.lower() for cell in cells] != self.header:
                entries.append((number, cells[self.name_column], cells[text].split()))
                if speaker is not None and cells[speaker]:
                    speakers[number] = as_id(cells[speaker])
        return entries, speakers
