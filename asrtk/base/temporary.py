"""Temporary files and folders, listed so that a signal's handler can remove them."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_in_use: set[Path] = set()


def name_beside(path: Path) -> Path:
    # Random, because jobs on several hosts share folders and process ids collide.
    return path.with_name(f".{path.name[:40]}.{os.urandom(8).hex()}.tmp")


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """An unused name in the folder of `path`. Whatever has that name afterwards is removed."""
    name = name_beside(path)
    _in_use.add(name)
    try:
        yield name
    finally:
        _remove(name)
        _in_use.discard(name)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder among the system's temporary files."""
    import tempfile

    with temporary_beside(Path(tempfile.gettempdir(), "asrtk")) as folder:
        folder.mkdir(mode=0o700)
        yield folder


def remove_temporaries() -> None:
    for path in list(_in_use):
        _remove(path)
