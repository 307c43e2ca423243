"""What a file really is, told from its first bytes, whatever its name."""

import re
from typing import TypeVar

Value = TypeVar("Value")
GZIP = b"\x1f\x8b"
SPHINX_LM = b"Trie Language Model"

_READABLE_AUDIO = {
    rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91": "WAV",
    rb"fLaC[\x00\x80]": "FLAC",
    rb"OggS\x00": "Ogg",
    rb"NIST_1A\s": "SPHERE",
    rb"FORM....AIF": "AIFF",
    rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]": "MP3",
    rb"\.snd\x00": "AU",
    rb"caff\x00": "CAF",
}
# What FFmpeg reads for us: each container's name, and that of its reader there.
_CONTAINERS = {
    rb"\x00...(ftyp|moov|wide|free|skip|styp|mdat)": ("MP4 or M4A", "mov"),
    rb"\x1a\x45\xdf\xa3": ("WebM or Matroska", "matroska"),
    rb"\x30\x26\xb2\x75": ("WMA", "asf"),
    rb"#!AMR": ("AMR", "amr"),
    rb"\xff[\xf0\xf1\xf8\xf9]": ("AAC", "aac"),
    rb"RIFF....AVI ": ("AVI", "avi"),
    rb"FLV\x01": ("FLV", "flv"),
    rb"\x00\x00\x01\xba": ("MPEG", "mpeg"),
    rb"G[\x00\x40].{186}G.{187}G|....G[\x00\x40].{190}G.{191}G": ("MPEG-TS", "mpegts"),
    rb"wvpk...\x00": ("WavPack", "wv"),
    rb"ajkg[\x01-\x03]": ("Shorten", "shn"),
}
HEAD_BYTES = 512  # enough for every signature
_OTHERS = {
    rb"\x89HDF": "an HDF5 file, such as a model or features",
    rb"PK\x03\x04": "a zip archive or an Office document",
    rb"PAR1\x15": "a Parquet file",
    rb"\xd0\xcf\x11\xe0": "an old Office document (save it as .xlsx or .docx)",
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "an RTF document (save it as plain text)",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file (only gzip is read)",
    rb"\x93NUMPY": "a NumPy array",
    rb"([!-~]+ )?\x00B[<A-Z\x04]": "a binary Kaldi file",
    rb"ooBinaryFile": "a binary Praat file (save it as a text file)",
    rb"....Darpa Trigram LM": "an old Sphinx DMP language model (convert it to ARPA)",
    SPHINX_LM: "a binary Sphinx language model",
}


def _first_match(signatures: dict[bytes, Value], head: bytes) -> Value | None:
    return next((name for pattern, name in signatures.items() if re.match(pattern, head, re.DOTALL)), None)


def readable_audio_format(head: bytes) -> str | None:
    """Name a format that libsndfile reads."""
    return _first_match(_READABLE_AUDIO, head)


def container_format(head: bytes) -> tuple[str, str] | None:
    return _first_match(_CONTAINERS, head)


def audio_format(head: bytes) -> str | None:
    container = container_format(head)
    return readable_audio_format(head) or (container and container[0])


def describe_binary(head: bytes) -> str | None:
    """A phrase for a known kind of file that is not plain text."""
    audio = audio_format(head)
    return f"{audio} audio" if audio else _first_match(_OTHERS, head)
