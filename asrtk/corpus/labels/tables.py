"""A spreadsheet's CSV or TSV of files and their words, with or without a header."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.corpus.labels.cues import Cue, clock_seconds
from asrtk.corpus.labels.listings import Entries, NoTranscripts, RecordingNames, UnclearColumn
from asrtk.corpus.labels.speaker_labels import may_be_name
from asrtk.corpus.labels.transcripts import transcript_entries
from asrtk.language.spelling import fold

DELIMITERS = "\t;|,"
TEXT_HEADING = re.compile(r"(normali[sz]ed.)?(text|transcript(ion)?s?|sentences?|words|prompt|label|caption)")
_DIGITS_HEADING = re.compile(r"digits?|numbers?|code|pin|said")
_START_HEADING, _END_HEADING = (
    re.compile(rf"({word})(.?(time|s|sec|seconds))?") for word in ("start|begin", "end|stop")
)
SPEAKER_HEADING = re.compile(r"(speaker|spk|talker|client|reader|participant)(.?(id|name))?")
_SPEAKER_ID = re.compile(r"[\w@-]+(\.[^\W\d][\w@-]*)*")
_NUMBER = re.compile(r"[\d.,:]*")

Row = tuple[int, list[str]]  # line number, cells


def table_entries(path: Path, names: RecordingNames) -> Entries:
    return _Table.best_reading(path, names).entries()


def sheet_entries(sheets: list[str], path: Path, names: RecordingNames) -> Entries:
    """Of tab-separated sheets. Those that name no recording, or hold no words, are about something else."""
    tables = [_Table(path, sheet, "\t", names) for sheet in sheets]
    tables = [table for table in tables if table.matches] or tables[:1]
    headed = [table for table in tables if table.text_heading is not None]
    return [entry for table in headed or tables for entry in table.entries()]


def line_or_table_entries(path: Path, names: RecordingNames) -> Entries:
    """Kaldi, Sphinx, Festival or MLF transcripts, unless the file names more recordings as a table."""
    entries = transcript_entries(path, keep_folders=True)
    matched = sum(bool(names.candidates(name)) for _, name, _ in entries)
    if matched < len(entries) and path.is_file():  # a pipe cannot be read again
        table = _Table.best_reading(path, names)
        if table.matches > matched or (table.matches == matched and table.text_heading is not None):
            return table.entries()
    return [(number, name, Cue(words)) for number, name, words in entries]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:  # quotation marks that belong to the text
        return [cell.strip().strip('"') for cell in line.split(delimiter)]


def split_rows(text: str, delimiter: str, is_row: Callable[[str], object]) -> list[Row]:
    """A quoted cell may span lines, but a quote that is never closed must not take the next rows with it."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [(reader.line_num, cells) for cells in reader]
        lines = text.split("\n")
        row_ends = {0, *(number for number, _ in rows)}
        if any(is_row(line) for number, line in enumerate(lines) if number not in row_ends):
            raise csv.Error
    except csv.Error:
        rows = [(number, _cells(line, delimiter)) for number, line in enumerate(text.split("\n"), 1)]
    return [(number, [cell.strip() for cell in cells]) for number, cells in rows if "".join(cells).strip()]


def _word_count(texts: list[str]) -> int:
    return sum(len(text.split()) for text in texts)


def _are_speakers(values: list[str], texts: list[str], must_repeat: bool, any_case: bool) -> bool:
    """Names or numbers that come back with other words, or that are short beside whole sentences."""
    if len(values) != len(texts) or not all(
        not value or _SPEAKER_ID.fullmatch(value) or may_be_name(value.title() if any_case else value)
        for value in set(values)
    ):
        return False
    if 2 * sum(fold(value) == fold(text) for value, text in zip(values, texts, strict=True)) > len(values):
        return False  # LJSpeech has the text as written, and then as spoken
    speaker_count = len(set(values))
    if speaker_count < len(set(zip(values, texts, strict=True))) or speaker_count == 1 < len(values):
        return True
    are_sentences = sum(map(len, texts)) > 2 * sum(map(len, values)) and (
        _word_count(texts) >= 2 * len(texts) or not "".join(texts).isascii()
    )
    # `1990` beside `nineteen ninety` is the text as written.
    return are_sentences and not must_repeat and not any(value.isdecimal() and value[2:] for value in values)


class _Table:
    """A file read with one delimiter. The column that names the most recordings is the file column."""

    def __init__(self, path: Path, text: str, delimiter: str, names: RecordingNames) -> None:
        def is_row(line: str) -> bool:
            cells = line.split(delimiter)
            return len(cells) > 1 and any(names.candidates(cell.strip('" ')) for cell in cells)

        self.path, self.delimiter = path, delimiter
        rows = split_rows(text, delimiter, is_row)
        hits = [
            (index, column, cell)
            for index, (_, cells) in enumerate(rows)
            for column, cell in enumerate(cells)
            if len(cells) > 1 and names.candidates(cell)
        ]
        hits_by_column = Counter(column for _, column, _ in hits)
        # Row numbers match files named 1.wav, 2.wav, ... too, but a cell with a suffix is surer.
        suffixed_hits = Counter(column for _, column, cell in hits if "." in cell)
        self.name_column = max(
            sorted(hits_by_column),
            key=lambda column: (hits_by_column[column], suffixed_hits[column]),
            default=0,
        )
        self.matches = hits_by_column[self.name_column]
        first_row = next((index for index, column, _ in hits if column == self.name_column), 0)
        self.header: list[str] = []
        self.rows = rows[first_row:]
        for index in range(first_row):
            headings = [cell.lower() for cell in rows[index][1]]
            if len(headings) > max(self.name_column, 1) and any(map(TEXT_HEADING.fullmatch, headings)):
                self.header, self.rows = headings, rows[index + 1 :]
        self.top_row = [cell.lower() for cell in rows[first_row - 1][1]] if first_row else []
        self.text_heading = self._heading(TEXT_HEADING)

    @classmethod
    def best_reading(cls, path: Path, names: RecordingNames) -> "_Table":
        text = read_text(path)
        tables = [cls(path, text, delimiter, names) for delimiter in DELIMITERS]
        return max(tables, key=lambda table: (table.matches, sum(len(row[1]) > 1 for row in table.rows)))

    def _heading(self, pattern: re.Pattern[str]) -> int | None:
        columns = [
            column
            for column, cell in enumerate(self.header)
            if pattern.fullmatch(cell) and column != self.name_column
        ]
        return min(columns, key=lambda column: self.header[column] in ("label", "words"), default=None)

    def _column(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows if column < len(cells)]

    def _speaker_column(self) -> int | None:
        """By its heading; with no header, by what it holds."""
        if self.header:
            return self._heading(SPEAKER_HEADING)
        width = min((len(cells) for _, cells in self.rows if len(cells) > 1), default=2)
        columns = [
            column for column in range(width) if column != self.name_column and any(self._column(column))
        ]
        if len(columns) < 2:
            return None
        if len(self.top_row) >= width and all(self.top_row[:width]):
            headed = (column for column in columns if SPEAKER_HEADING.fullmatch(self.top_row[column]))
            return next(headed, None)
        # A comma or semicolon may be part of the text, as in `a.wav,Well, no`.
        must_repeat = self.delimiter in ",;"
        for column in columns:
            texts = max(
                (self._column(other) for other in reversed(columns) if other != column), key=_word_count
            )
            # `anna smith` could be words, unless longer ones follow it.
            any_case = column != columns[-1] and _word_count(self._column(column)) < _word_count(texts)
            if _are_speakers(self._column(column), texts, must_repeat, any_case):
                return column
        return None

    def _text_column(self, speaker_column: int | None) -> int:
        if self.text_heading is not None:
            return self.text_heading
        width = min((len(cells) for _, cells in self.rows if len(cells) > 1), default=2)
        other_columns = [
            column for column in range(width) if column not in (self.name_column, speaker_column)
        ]
        wordy_columns = [
            column
            for column in other_columns
            if not all(_NUMBER.fullmatch(cells[column]) for _, cells in self.rows if column < len(cells))
        ]
        # LJSpeech ends with the text as spoken.
        if self.delimiter == "|" and (wordy_columns or not self.top_row):
            word_counts = {
                column: _word_count(self._column(column))
                for column in range(max(2, *(len(cells) for _, cells in self.rows)))
                if column not in (self.name_column, speaker_column)
            }
            # A much shorter column after it holds a language or a remark.
            return max(
                column for column, count in word_counts.items() if 3 * count >= 2 * max(word_counts.values())
            )
        columns = wordy_columns or other_columns
        # Lone numbers are digits that were said only if nothing suggests a duration, a size or a score.
        heading = "".join(self.top_row[columns[0] : columns[0] + 1])
        measures = (cells[columns[0]] for _, cells in self.rows if columns[0] < len(cells))
        if (
            not wordy_columns
            and not _DIGITS_HEADING.fullmatch(heading)
            and (heading or any("." in cell for cell in measures))
        ):
            raise NoTranscripts(
                f"{self.path}: holds only numbers; if they are the words, head their column `text`"
            )
        is_speaker = any(map(SPEAKER_HEADING.fullmatch, self.top_row[columns[0] : columns[0] + 1]))
        if (len(columns) > 1 or is_speaker) and self.matches:
            raise UnclearColumn(f"{self.path}: unclear which column holds the words; head it `text`")
        return columns[0]

    def _span(self, number: int, cells: list[str]) -> tuple[float, float | None]:
        start_column, end_column = self._heading(_START_HEADING), self._heading(_END_HEADING)
        if start_column is None or end_column is None or not (cells[start_column] or cells[end_column]):
            return 0.0, None
        with suppress(ValueError):
            start, end = (clock_seconds(cells[column]) for column in (start_column, end_column))
            if 0 <= start < end < math.inf:
                return start, end
        raise AsrtkError(
            f"{self.path}, line {number}: expected a start and a later end in seconds, "
            f"found {cells[start_column]!r} and {cells[end_column]!r}"
        )

    def entries(self) -> Entries:
        if not self.rows:
            return []
        speaker_column = self._speaker_column()
        text_column = self._text_column(speaker_column)
        width = len(self.header) or min((len(cells) for _, cells in self.rows if len(cells) > 1), default=2)
        entries = []
        for number, cells in self.rows:
            if any(cells[width:]):  # an unquoted delimiter in the text
                text_end = text_column + len(cells) - width + 1
                cells = [
                    *cells[:text_column],
                    f"{self.delimiter.strip()} ".join(cells[text_column:text_end]),
                    *cells[text_end:],
                ]
            cells = cells + [""] * (max(width, text_column + 1, self.name_column + 1) - len(cells))
            if cells[self.name_column] and [cell.lower() for cell in cells] != self.header:
                speaker = None if speaker_column is None else cells[speaker_column] or None
                entries.append(
                    (
                        number,
                        cells[self.name_column],
                        Cue(cells[text_column].split(), *self._span(number, cells), speaker),
                    )
                )
        return entries
