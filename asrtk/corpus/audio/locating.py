"""Finding the file that a listing's path means."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import tidy


def bases_of(listing: Path) -> list[str]:
    """The folders from which a listing's relative paths are tried."""
    folder = listing.parent.absolute()
    return list(dict.fromkeys(map(str, [Path.cwd(), folder, *folder.resolve().parents])))


def find_audio(entry: str, bases: list[str], subject: str) -> Path:
    def spellings() -> Iterator[str]:
        yield entry
        plain = os.path.expanduser(tidy(entry).strip("\"'").replace("\\", "/"))
        yield plain
        yield unicodedata.normalize("NFD", plain)  # as macOS names files

    for spelling in spellings():
        for base in bases[: 1 if os.path.isabs(spelling) else None]:
            if os.path.isfile(candidate := os.path.join(base, spelling)):
                return Path(candidate)
    tried = dict.fromkeys(os.path.join(base, entry) for base in bases)
    raise AsrtkError(f"{subject} is missing; tried {sample_of(tried, 4)}")
