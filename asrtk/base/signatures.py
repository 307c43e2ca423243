"""What a file really is, told from its first bytes, whatever its name."""

import re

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
_FOREIGN_AUDIO = {
    rb"\x00...ftyp": "M4A (MP4)",
    rb"\x1a\x45\xdf\xa3": "WebM (Matroska)",
    rb"\x30\x26\xb2\x75": "WMA",
    rb"#!AMR": "AMR",
    rb"\xff[\xf0\xf1\xf8\xf9]": "AAC",
    rb"ajkg[\x01-\x03]": "Shorten",
}
_OTHERS = {
    rb"\x89HDF": "an HDF5 file, such as a model or features",
    rb"PK\x03\x04": "a zip archive or an Office document (save a spreadsheet as CSV)",
    rb"\xd0\xcf\x11\xe0": "an Office document (save a spreadsheet as CSV)",
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "an RTF document (save it as plain text)",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file (only gzip is read)",
    rb"\x93NUMPY": "a NumPy array",
    rb"([!-~]+ )?\x00B[<A-Z\x04]": "a binary Kaldi file",
    rb"ooBinaryFile": "a binary Praat file (save it as a text file)",
    rb"....Darpa Trigram LM": "an old Sphinx DMP language model (convert it to ARPA)",
    SPHINX_LM: "a binary Sphinx language model",
}


def _first_match(signatures: dict[bytes, str], head: bytes) -> str | None:
    return next((name for pattern, name in signatures.items() if re.match(pattern, head, re.DOTALL)), None)


def readable_audio_format(head: bytes) -> str | None:
    return _first_match(_READABLE_AUDIO, head)


def foreign_audio_format(head: bytes) -> str | None:
    """Name an audio format that must be converted before use."""
    return _first_match(_FOREIGN_AUDIO, head)


def describe_binary(head: bytes) -> str | None:
    """A phrase for a known kind of file that is not plain text."""
    audio = readable_audio_format(head) or foreign_audio_format(head)
    return f"{audio} audio" if audio else _first_match(_OTHERS, head)
