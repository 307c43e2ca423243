"""Manifests in JSON Lines, as NeMo, Hugging Face's audiofolder and others keep them."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text, tidy
from asrtk.corpus.audio.locating import bases_of, find_audio
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.listings import Entries, NoTranscripts, RecordingNames

Parsed = list[tuple[int, str, Cue | None]]  # each record's line, audio file, and words if it has any

AUDIO_KEYS = ("audio_filepath", "file_name", "audio", "audio_path", "path", "wav", "file", "filename")
_TEXT_KEYS = (
    "text",
    "transcription",
    "transcript",
    "sentence",
    "normalized_text",
    "raw_text",
    "txt",
    "words",
)
_SPEAKER_KEYS = ("speaker", "speaker_id", "client_id", "spk", "spk_id", "speaker_name")
LABEL_KEYS = (*_TEXT_KEYS, *_SPEAKER_KEYS, "offset", "start", "duration", "end")


def json_records(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    """Each with its line. An indented array or object is read too."""
    decoder, position, line = json.JSONDecoder(strict=False), 0, 1
    while position < len(text):
        if text[position] in " \t\n[],":
            position, line = position + 1, line + (text[position] == "\n")
            continue
        try:
            record, end = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too deep or too long")
            raise AsrtkError(
                f"{path}, line {getattr(error, 'lineno', line)}: not valid JSON ({cause})"
            ) from None
        yield line, record
        position, line = end, line + text.count("\n", position, end)


def _field(record: Any, keys: tuple[str, ...]) -> str | None:
    fields = {key.lower(): value for key, value in record.items()} if isinstance(record, dict) else {}
    for value in map(fields.get, keys):
        value = value.get("path") if isinstance(value, dict) else value
        if type(value) in (str, int):
            # JSON can spell half a character, or a zero byte, which no text file may hold.
            return str(value).encode(errors="replace").decode().replace("\0", "")
    return None


def names_audio(record: Any) -> bool:
    return _field(record, AUDIO_KEYS) is not None


def _span(record: dict[str, Any], place: str) -> tuple[float, float | None]:
    """A duration alone describes the file, and may be rounded; with an offset it selects a part."""
    start = record.get("offset", record.get("start"))
    if start is None:
        return 0.0, None
    try:
        start, duration, end = (
            None if value is None else float(value)
            for value in (start, record.get("duration"), record.get("end"))
        )
        assert start is not None
        end = round(start + duration, 6) if duration else end
        if 0 <= start < (math.inf if end is None else end) and end != math.inf:
            return start, end
    except (ValueError, TypeError, OverflowError):
        pass
    raise AsrtkError(f"{place}: the offset and the duration must be positive numbers of seconds")


def parsed_records(records: Iterable[tuple[int, Any]], path: Path) -> Parsed:
    entries: Parsed = []
    for line, record in records:
        if (audio := _field(record, AUDIO_KEYS)) is None:
            error = AsrtkError if entries else NoTranscripts
            raise error(f"{path}, line {line}: names no audio; expected one of {', '.join(AUDIO_KEYS[:3])}")
        text, span = _field(record, _TEXT_KEYS), _span(record, f"{path}, line {line}")
        cue = None if text is None else Cue(tidy(text).split(), *span, _field(record, _SPEAKER_KEYS))
        entries.append((line, audio, cue))
    return entries


def manifest_entries(path: Path, _names: RecordingNames) -> Entries:
    return transcribed_entries(parsed_records(json_records(read_text(path), path), path), path)


def manifest_recordings(path: Path) -> list[Recording]:
    return located_recordings(parsed_records(json_records(read_text(path), path), path), path)


def transcribed_entries(records: Parsed, path: Path) -> Entries:
    if records and not any(cue for _, _, cue in records):
        raise NoTranscripts(f"{path}: holds no transcripts; give each record a `text`")
    return [(line, name, cue) for line, name, cue in records if cue]


def located_recordings(records: Parsed, path: Path) -> list[Recording]:
    """A file that is not where the manifest says is looked for by name below the manifest's folder."""
    bases = [str(path.parent.absolute()), *bases_of(path)]
    recordings, files_by_name = [], dict[str, Path]()
    for line, name, _ in records:
        try:
            audio = find_audio(name, bases, f"{path}, line {line}: the audio")
        except AsrtkError:  # the paths may be those of another machine
            if not files_by_name:
                for file in path.parent.absolute().rglob("*"):
                    files_by_name.setdefault(file.name, file)
            if PureWindowsPath(name).name not in files_by_name:
                raise
            audio = files_by_name[PureWindowsPath(name).name]
        recordings.append(Recording(audio))
    return recordings
