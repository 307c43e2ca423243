"""Outputs that appear whole or not at all."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from asrtk.base.errors import AsrtkError
from asrtk.base.guard import check_replaceable, refuse_input
from asrtk.base.temporary import name_beside, temporary_beside


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _naming_failures(path: Path | str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise AsrtkError(f"{path}: cannot be written: {error.strerror or error}") from error


def _is_device_or_pipe(path: Path) -> bool:
    return path.exists() and stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR)


@contextmanager
def atomic_file(path: Path, kind: str | None, may_be_input: bool = False) -> Iterator[Path]:
    """Yield a temporary path to fill, which then replaces `path`, if that holds the same of `kinds`.

    The cache, whose names are all ours, gives no kind.
    """
    with _naming_failures(path):
        if path.is_dir() or _is_device_or_pipe(path):
            raise AsrtkError(f"{path}: the output must be a plain file, and this is not one")
        check_replaceable(path, kind, may_be_input)
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary_beside(target) as temporary:
            yield temporary
            _sync(temporary)
            check_replaceable(path, kind, may_be_input)  # more has been read since
            os.replace(temporary, target)


@contextmanager
def atomic_text(path: Path, kind: str) -> Iterator[TextIO]:
    """Open a UTF-8 output. `-` is standard output."""
    if str(path) == "-":
        with _naming_failures("standard output"):
            yield sys.stdout
            sys.stdout.flush()
    elif _is_device_or_pipe(path):
        with _naming_failures(path), path.open("w", encoding="utf-8") as stream:
            yield stream
    else:
        with (
            atomic_file(path, kind) as temporary,
            temporary.open("w", encoding="utf-8", newline="\n") as stream,
        ):
            yield stream


def _swap_folders(first: Path, second: Path) -> None:
    """Exchange two folders: in one step on Linux, elsewhere by three renames."""
    import ctypes

    at_cwd, exchange = -100, 2
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename and rename(at_cwd, os.fsencode(first), at_cwd, os.fsencode(second), exchange) == 0:
        return
    aside = name_beside(second)
    second.rename(aside)
    first.rename(second)
    aside.rename(first)


@contextmanager
def atomic_folder(path: Path, replaceable: frozenset[str]) -> Iterator[Path]:
    """Yield a temporary folder to fill, which then replaces `path`.

    An existing folder is replaced only if all its entries are named in `replaceable`, so that a
    mistyped path cannot cost the user other files.
    """
    with _naming_failures(path):
        target = Path(os.path.realpath(path))
        if target.exists():
            if not target.is_dir():
                raise AsrtkError(f"{path}: the output is a folder, but a file has this name")
            foreign = sorted(set(os.listdir(target)) - replaceable)
            if foreign:
                raise AsrtkError(f"{path}: holds other files, such as {foreign[0]}; name a new folder")
            for entry in path.rglob("*"):
                refuse_input(entry)
        with temporary_beside(target) as temporary:
            temporary.mkdir(parents=True)
            yield temporary
            for entry in temporary.rglob("*"):
                _sync(entry)
            if target.exists():
                _swap_folders(temporary, target)
            else:
                temporary.rename(target)
