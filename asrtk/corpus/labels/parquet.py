"""Parquet files, as Hugging Face's datasets keep speech: a row for each recording, with the audio inside."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.base.guard import note_input
from asrtk.corpus.audio.given import as_recording
from asrtk.corpus.audio.held import Spool
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.labels.listings import Entries, MissingExtra, RecordingNames
from asrtk.corpus.labels.manifests import (
    AUDIO_KEYS,
    LABEL_KEYS,
    Parsed,
    located_recordings,
    parsed_records,
    transcribed_entries,
)

_ROWS_AT_A_TIME = 16
_BUFFER_BYTES = 1 << 20


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    note_input(path)
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise MissingExtra(path) from None
    try:
        with path.open("rb") as stream:
            yield pyarrow.parquet.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or f"is damaged or cut off, or is not Parquet ({error})"
        raise AsrtkError(f"{path}: {cause}") from None


def _rows(table: Any, columns: list[str]) -> Iterator[dict[str, Any]]:
    for batch in table.iter_batches(_ROWS_AT_A_TIME, columns=columns, use_threads=False):
        yield from batch.to_pylist()


def _audio_column(table: Any) -> Any:
    """The field that holds encoded audio or samples, if there is one."""
    from pyarrow import types

    def holds_audio(kind: Any) -> bool:
        if types.is_struct(kind):
            return any(part.name in ("bytes", "array") and not types.is_null(part.type) for part in kind)
        return types.is_binary(kind) or types.is_large_binary(kind)

    fields = [field for field in table.schema_arrow if holds_audio(field.type)]
    return min(fields, key=lambda field: "audio" not in field.name.lower(), default=None)


def _records(table: Any, path: Path) -> Parsed:
    """Audio that is inside is named as if the Parquet file were its folder. None of it is read here."""
    audio = _audio_column(table)
    columns = [
        name
        for name in table.schema_arrow.names
        if name.lower() in (*AUDIO_KEYS, *LABEL_KEYS, "id") and (audio is None or name != audio.name)
    ]
    if audio is None:
        return parsed_records(enumerate(_rows(table, columns), 1), path)
    if any(column.path == f"{audio.name}.path" for column in table.schema):
        columns.append(f"{audio.name}.path")
    rows = list(_rows(table, columns)) if columns else [{} for _ in range(table.metadata.num_rows)]
    names = [_file_name(row, audio.name) for row in rows]
    counts, width = Counter(Path(name).stem.casefold() for name in names), len(str(len(rows)))
    records = []
    for number, (row, name) in enumerate(zip(rows, names, strict=True), 1):
        if not name.strip(".") or counts[Path(name).stem.casefold()] > 1:
            name = f"{path.stem.replace('.', '-')}-{number:0{width}}"
        # Times beside a clip say where it was cut from.
        labels = {key: value for key, value in row.items() if key.lower() not in ("offset", "start")}
        records.append((number, labels | {AUDIO_KEYS[0]: str(path.absolute() / name)}))
    return parsed_records(records, path)


def _file_name(row: dict[str, Any], audio_column: str) -> str:
    names = [(row.get(audio_column) or {}).get("path"), *map(row.get, (*AUDIO_KEYS, "id"))]
    return next((PureWindowsPath(str(name)).name for name in names if type(name) in (str, int) and name), "")


def parquet_entries(path: Path, _names: RecordingNames) -> Entries:
    with _opened(path) as table:
        return transcribed_entries(_records(table, path), path)


def parquet_recordings(path: Path) -> list[Recording]:
    """The audio is copied to a nameless file, so that a corpus need not fit in memory."""
    with _opened(path) as table:
        records, audio = _records(table, path), _audio_column(table)
        if audio is None:
            return located_recordings(records, path)
        spool, recordings, elsewhere = Spool(), [], Parsed()
        for (number, name, cue), row in zip(records, _rows(table, [audio.name]), strict=True):
            content = row[audio.name] if isinstance(row[audio.name], dict) else {"bytes": row[audio.name]}
            if content.get("array") is not None:
                encoded = _as_wav(content, name)
            elif content.get("bytes") is None and content.get("path"):
                elsewhere.append((number, content["path"], cue))
                continue
            else:
                encoded = content.get("bytes") or b""
            recordings.append(Recording(held=spool.hold(name, encoded)))
    return recordings + located_recordings(elsewhere, path)


def _as_wav(decoded: dict[str, Any], name: str) -> bytes:
    """Of a dataset that was saved with its samples decoded."""
    import soundfile

    if not decoded.get("sampling_rate"):
        raise AsrtkError(f"{name}: has samples but no `sampling_rate`")
    held: Any = as_recording(decoded["array"], decoded["sampling_rate"], name).held
    wav = io.BytesIO()
    soundfile.write(wav, held.samples, held.rate, "FLOAT", format="WAV")
    return wav.getvalue()
