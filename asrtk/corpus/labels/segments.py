"""What Whisper and its relatives write for one recording: JSON, or a table of start, end and text."""

import csv
import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import tidy
from asrtk.corpus.audio.recording import AUDIO_SUFFIXES
from asrtk.corpus.labels.captions import Caption, caption_cues
from asrtk.corpus.labels.cues import Cue, Tier, clock_seconds, speakers_phrases
from asrtk.corpus.labels.manifests import json_records, names_audio
from asrtk.corpus.labels.tables import DELIMITERS, SPEAKER_HEADING, TEXT_HEADING, split_rows

# In order: insanely-fast-whisper's with speakers; Whisper's, WhisperX's and OpenAI's; whisper.cpp's;
# the transformers pipeline's; OpenAI's with word times only.
_SEGMENT_KEYS = ("speakers", "segments", "transcription", "chunks", "words")
_SEGMENT_LIST = re.compile(rf'"({"|".join(_SEGMENT_KEYS)})"\s*:\s*\[')
_SPECIAL_TOKEN = re.compile(r"<\|[^|<>]*\|>|\[_[A-Z]+_\d*\]|\[SPEAKER_TURN\]|\x00")
_TIME_HEADING = re.compile(
    r"(?:(?P<start>start|begin|from)|end|stop|to)(?:.?time)?(?:\W*_?(?P<unit>ms|msec|s|sec|seconds)\W?)?"
)
_FRACTION_OR_CLOCK = re.compile(r"0|\d+([.,:]\d+)+")
_RECORDING_HEADING = re.compile(r"file|audio|path|wav|clip|record|utt|video|source")
_LONGEST_MEAN_WORD_SECONDS = 0.7
_UNQUOTED_TSV = re.compile(
    r"start\tend\ttext(\n\d+\t\d+.*)*+"
)  # Whisper's, where a quote is part of the text
_MOST_LINES_ABOVE_HEADER = 8
_FASTEST_CHARACTERS_A_SECOND = 200  # ten times real speech: the times then are not milliseconds


def is_segment_json(text: str) -> bool:
    """A manifest names its audio, and these do not."""
    if not re.match(r'(\[\s*)?\{\s*"', text):
        return False
    try:
        first, _ = json.JSONDecoder(strict=False).raw_decode(text, text.index("{"))
    except (ValueError, RecursionError):
        return _SEGMENT_LIST.search(text) is not None
    has_text = isinstance(first.get("text"), str)
    if has_text and names_audio(first):
        return False
    is_timed = not {"start", "timestamp", "offsets"}.isdisjoint(first)
    is_alone = text.startswith("{") and not re.search(r"\}\s*\n\s*\{", text)
    return _segment_key(first) is not None or (has_text and (is_timed or is_alone))


def _segment_key(result: dict[str, Any]) -> str | None:
    keys = [
        key
        for key in _SEGMENT_KEYS
        if isinstance(items := result.get(key), list)
        and (not items or any(isinstance(item, dict) and item.keys() & {"text", "word"} for item in items))
    ]
    return max(keys, key=lambda key: bool(result[key]), default=None)


def segment_json_cues(text: str, path: Path) -> list[Cue]:
    segments = [record for _, record in json_records(text, path)]
    result, key = segments[0], None
    if len(segments) == 1 and "start" not in result:
        key = _segment_key(result)
        if (not key or not result[key]) and "timestamp" not in result and "offsets" not in result:
            return [Cue(_words(str(result.get("text") or "")), speaker=_speaker(result.get("speaker")))]
        segments = result[key] if key else segments
    cues = [_json_cue(segment, f"{path}, segment {number}") for number, segment in enumerate(segments, 1)]
    whole_text = result.get("text") if key else None
    if key == "words" or _are_single_words(cues):
        cues = _words_joined(cues, whole_text)
    elif isinstance(whole_text, str) and "".join(_words(whole_text)) != "".join(
        word for cue in cues for word in cue.words
    ):
        log.info("%s: its `text` differs from its %s, which are used", path, key)
    return _spoken(cues)


def _words(text: str) -> list[str]:
    return tidy(_SPECIAL_TOKEN.sub(" ", text).encode(errors="replace").decode()).split()


def _speaker(value: Any) -> str | None:
    """whisper.cpp numbers its speakers, and writes `?` where it cannot tell."""
    name = " ".join(_words(str(value))).strip("?") if type(value) in (str, int) else ""
    return f"Speaker {name}" if name.isdecimal() else name or None


def _json_cue(segment: Any, place: str) -> Cue:
    try:
        if "offsets" in segment:
            start, end = (float(segment["offsets"][edge]) / 1000 for edge in ("from", "to"))
        else:
            start, end = segment.get("timestamp") or (segment["start"], segment["end"])
        start, end = _seconds(start), None if end is None else _seconds(end)
        words = _words(segment["text"] if "text" in segment else segment["word"])
        if end is None or start <= end:
            return Cue(words, start, end, _speaker(segment.get("speaker")))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        pass
    raise AsrtkError(f"{place}: expected a text, a start and a later end, found {segment!r:.100}")


def _seconds(value: Any) -> float:
    seconds = clock_seconds(value) if isinstance(value, str) else float(value)
    if not 0 <= seconds < math.inf:
        raise ValueError(value)
    return seconds


def _words_joined(cues: list[Cue], whole_text: Any) -> list[Cue]:
    """Phrases from single words. OpenAI's words lack the punctuation that its `text` has."""
    typed = _words(whole_text) if isinstance(whole_text, str) else []
    if len(typed) == len(cues) and all(
        "".join(cue.words) in word for cue, word in zip(cues, typed, strict=True)
    ):
        cues = [replace(cue, words=[word]) for cue, word in zip(cues, typed, strict=True)]
    tiers: dict[str | None, Tier] = {}
    for cue in cues:
        tiers.setdefault(cue.speaker, []).append((cue.start, cue.end or cue.start, " ".join(cue.words)))
    return speakers_phrases(tiers)


def _are_single_words(cues: list[Cue]) -> bool:
    """A sentence in Chinese or Thai has no spaces either, but it lasts longer."""
    seconds = sum((cue.end or cue.start) - cue.start for cue in cues)
    return all(len(cue.words) < 2 for cue in cues) and 0 < seconds < _LONGEST_MEAN_WORD_SECONDS * len(cues)


def _spoken(cues: list[Cue]) -> list[Cue]:
    """Whisper may give words no time at all. They are said at the end of the segment before."""
    lasting: list[Cue] = []
    for cue in sorted(cues, key=lambda cue: cue.start):
        if cue.start == cue.end and lasting:
            lasting[-1] = replace(lasting[-1], words=lasting[-1].words + cue.words)
        else:
            lasting.append(cue)
    captions = [
        Caption(cue.start, math.inf if cue.end is None else cue.end, [" ".join(cue.words)], cue.speaker)
        for cue in lasting
    ]
    return [
        replace(cue, end=None) if cue.end == math.inf else cue
        for cue in caption_cues(captions, is_rolling=False)
    ]


class _Columns:
    """Where a table keeps its times, words and speakers."""

    def __init__(self, delimiter: str, header_line: int, headings: list[str]) -> None:
        self.delimiter, self.header_line, self.width = delimiter, header_line, len(headings)
        self.unit: str | None = None
        self.places: dict[str, int] = {}
        for column, heading in enumerate(headings):
            if time := _TIME_HEADING.fullmatch(heading):
                role, self.unit = "start" if time["start"] else "end", time["unit"] or self.unit
            elif TEXT_HEADING.fullmatch(heading):
                role = "text"
            elif SPEAKER_HEADING.fullmatch(heading):
                role = "speaker"
            else:
                continue
            self.places.setdefault(role, column)

    @classmethod
    def of(cls, text: str) -> "_Columns | None":
        """None for any other table. One that names recordings is a listing."""
        lines = text[:4000].split("\n")
        for delimiter in DELIMITERS:
            rows = [
                [cell.strip().lower() for cell in cells]
                for line in lines[: _MOST_LINES_ABOVE_HEADER + 1]
                for cells in csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            ]
            for number, headings in enumerate(rows, 1):
                columns = cls(delimiter, number, headings)
                if columns.places.keys() >= {"start", "end", "text"}:
                    return None if columns._names_recordings(headings, rows[number:]) else columns
            # With no header, only fractions or colons show that the first two columns are times.
            filled_rows = [cells for cells in rows if cells]
            if filled_rows and all(
                len(cells) == 3 and all(map(_FRACTION_OR_CLOCK.fullmatch, cells[:2])) for cells in filled_rows
            ):
                return cls(delimiter, 0, ["start", "end", "text"])
        return None

    def _names_recordings(self, headings: list[str], first_rows: list[list[str]]) -> bool:
        for column in set(range(self.width)).difference(self.places.values()):
            cells = [row[column] for row in first_rows if column < len(row) and row[column]]
            counts_rows = "seek" in headings or headings[column] in ("", "#", "no", "no.", "index")
            if (
                _RECORDING_HEADING.search(headings[column])
                or any(cell.endswith(tuple(AUDIO_SUFFIXES)) for cell in cells)
                or ((column == 0 or headings[column] in ("id", "name")) and not counts_rows)
            ):
                return True
        return False


def is_segment_table(text: str) -> bool:
    return _Columns.of(text) is not None


def segment_table_cues(text: str, path: Path) -> list[Cue]:
    columns = _Columns.of(text)
    assert columns is not None
    places, cues, are_whole_numbers = columns.places, [], True
    rows = split_rows(text, columns.delimiter, lambda line: re.match(r'"?\d[\d.,:]*"?[\t;|,]', line))
    if _UNQUOTED_TSV.fullmatch(text) and '""' not in text:
        rows = [(number, line.split("\t")) for number, line in enumerate(text.split("\n"), 1)]
    header = next((cells for number, cells in rows if number == columns.header_line), None)
    for number, cells in rows:
        if number <= columns.header_line or cells == header:
            continue
        if any(cells[columns.width :]) and places["text"] == columns.width - 1:  # a delimiter in the text
            cells[places["text"]] = f"{columns.delimiter.strip()} ".join(cells[places["text"] :])
        cells += [""] * (columns.width - len(cells))
        times = cells[places["start"]], cells[places["end"]]
        try:
            start, end = map(_seconds, times)
            if end < start:
                raise ValueError
        except ValueError:
            raise AsrtkError(
                f"{path}, line {number}: expected a start and a later end, "
                f"found {times[0][:40]!r} and {times[1][:40]!r}"
            ) from None
        are_whole_numbers &= not any(":" in time for time in times) and start % 1 == end % 1 == 0
        speaker = _speaker(cells[places["speaker"]]) if "speaker" in places else None
        cues.append(Cue(_words(cells[places["text"]]), start, end, speaker))
    if columns.unit in ("ms", "msec") or (not columns.unit and are_whole_numbers and _fit_milliseconds(cues)):
        cues = [replace(cue, start=cue.start / 1000, end=(cue.end or 0) / 1000) for cue in cues]
    return _spoken(cues)


def _fit_milliseconds(cues: list[Cue]) -> bool:
    """Whisper and whisper.cpp count milliseconds, but a person may have typed whole seconds."""
    seconds = sum((cue.end or 0) - cue.start for cue in cues) / 1000
    return sum(len(word) for cue in cues for word in cue.words) < _FASTEST_CHARACTERS_A_SECOND * seconds
