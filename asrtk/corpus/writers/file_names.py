"""Names for the files that are written for each recording, as near to the recording's as is safe."""

import hashlib
import os
import re
import sys
import unicodedata
from collections.abc import Mapping

_UNSAFE = r"^\.|[/\\\x00-\x1f\x7f]"  # a leading dot hides a file
_UNSAFE_ON_WINDOWS = r'|[<>:"|?*]|^(?=(?i:con|prn|aux|nul|com\d|lpt\d) *(\.|$)).'
_LONGEST_STEM_BYTES = 240  # a name has 255, and needs some for a number and a suffix


def file_stems(titles: Mapping[str, str]) -> dict[str, str]:
    """For each utterance id, a name without its suffix that stays in one folder and that no other id has.

    A title that is safe is kept as it is. Of two that come out the same, the later gets a number.
    """
    stems = {utterance: _safe(title) for utterance, title in titles.items()}
    wanted, taken = set(map(_as_compared, stems.values())), set[str]()
    for utterance in sorted(stems, key=lambda utterance: stems[utterance] != titles[utterance]):
        stem, number = stems[utterance], 1
        while _as_compared(stem) in taken or (number > 1 and _as_compared(stem) in wanted):
            number += 1
            stem = f"{stems[utterance]}-{number}"
        stems[utterance] = stem
        taken.add(_as_compared(stem))
    return stems


def _safe(title: str) -> str:
    unsafe = _UNSAFE + _UNSAFE_ON_WINDOWS if sys.platform == "win32" else _UNSAFE
    stem = re.sub(unsafe, lambda character: f"%{ord(character[0]):02X}", title)
    if len(encoded := os.fsencode(stem)) <= _LONGEST_STEM_BYTES:
        return stem
    digest = hashlib.sha256(encoded).hexdigest()[:16]
    return f"{encoded[: _LONGEST_STEM_BYTES - len(digest) - 1].decode(errors='ignore')}-{digest}"


def _as_compared(stem: str) -> str:
    """The usual file systems of macOS and Windows ignore case, and the first also how accents are encoded."""
    return stem if sys.platform == "linux" else unicodedata.normalize("NFC", stem).casefold()
