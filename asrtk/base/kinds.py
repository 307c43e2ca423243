"""The kind of an existing file, as far as it decides whether an output may replace it."""

import glob
import re
import zlib
from contextlib import suppress
from pathlib import Path

from asrtk.base.signatures import GZIP, HEAD_BYTES, audio_format, describe_binary

# Our HDF5 files, by the name that they store.
STORED = {
    "model": "a model",
    "features": "features",
    "statistics": "statistics",
    "tree": "a tree",
    "adaptation": "an adaptation",
    "eigenspace": "an eigenspace",
    "checkpoint": "a training checkpoint",
    "progress": "a training's progress",
    "sums": "a training pass's sums",
}
TEXT = "plain text"
CTM = "word times"
CONF = "a table of confidences"
MOVEMENTS = "a table of tree movements"
ARPA = "a language model"
TEXTGRID = "a TextGrid"
SUBTITLES = "subtitles"
JSON = "JSON"
HTML = "a web page"
PICTURE = "a picture"
GGML = "a whisper.cpp model"
ARCHIVE = "a binary Kaldi file"
SHARD_MARK = "a shard's mark"
# Only asrtk writes these and nobody edits them, so their content shows whose they are.
SELF_EVIDENT = frozenset({*STORED.values(), SHARD_MARK})

_BYTES_READ = 1 << 16
_STORED_KIND = re.compile(rb'\{"kind": "(\w+)", "asrtk"')
_PICTURE = re.compile(rb"\x89PNG|%PDF-|(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)", re.DOTALL)
_TEXT_KINDS = {
    r"(?s:.*)^\\data\\\s*$": ARPA,
    r"utterance\t": CONF,
    r"speaker\tstream\t": MOVEMENTS,
    r"(\S+ \S+ \d+\.\d+ \d+\.\d+ .*\n)+.*\Z": CTM,
    r'File type = "ooTextFile|"Praat chronological': TEXTGRID,
    r"WEBVTT|(\d+\s+)?[\d:]+[,.]\d+ *-->": SUBTITLES,
    r'\{"index": \d+, "count": \d+, "run": "\w+", "content": "\w+"\}\Z': SHARD_MARK,
    r'(\[\s*)?\{\s*"': JSON,
    r"(?i:<!doctype html|<html)": HTML,
    r"#JSGF": "a grammar",
    r"#!MLF!#": "a master label file",
    r"#!": "a script",
    r"\[[\w-]+\]\s*\n": "settings",
}


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _is_recordings_transcript(path: Path, text: str) -> bool:
    """An earlier result of `decode` for that recording would start with its id."""
    if path.suffix.lower() not in (".txt", ".lab") or text.startswith("_".join(path.stem.split())):
        return False
    beside = path.parent.glob(glob.escape(path.stem) + ".*")
    return any(other.is_file() and audio_format(_head(other, HEAD_BYTES)) for other in beside)


def kind_of(path: Path) -> str | None:
    """None if any output may take its name: it is empty, or looks like a truncated asrtk file."""
    head = _head(path, _BYTES_READ)
    if head.startswith(b"\x89HDF"):
        if stored := _STORED_KIND.search(head):
            return STORED.get(stored[1].decode(), "a newer asrtk's file")
        return None if b"format_version" in head or len(head) < HEAD_BYTES else "another program's HDF5 data"
    if head.startswith(GZIP):
        with suppress(zlib.error):
            if b"\\data\\" in zlib.decompressobj(wbits=31).decompress(head, _BYTES_READ):
                return ARPA
        return "compressed data"
    if head.startswith(b"lmgg"):
        return GGML
    if _PICTURE.match(head):
        return PICTURE
    if binary := describe_binary(head):
        return binary.split(" (")[0]
    is_wide = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = head.decode("utf-16" if is_wide else "utf-8-sig", "replace").lstrip()
    if "\0" in text or is_wide or text.count("\ufffd") > len(text) / 10:
        return "data that asrtk did not write"
    if not text:
        return None
    matching_kinds = (kind for pattern, kind in _TEXT_KINDS.items() if re.match(pattern, text, re.MULTILINE))
    return next(matching_kinds, None) or (
        "a recording's transcript" if _is_recordings_transcript(path, text) else TEXT
    )
