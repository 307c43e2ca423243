"""Outputs that appear whole or not at all, and destroy nothing but earlier outputs."""

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from asrtk.base.errors import AsrtkError
from asrtk.base.guard import check_replaceable, refuse_input
from asrtk.base.keeping import entries_under, keep_entries, keep_file
from asrtk.base.kinds import SELF_EVIDENT, STORED, kind_of
from asrtk.base.marks import Marks
from asrtk.base.temporary import name_beside, temporary_beside


def sync(path: Path) -> None:
    is_windows = sys.platform == "win32"  # it opens no folder, and syncs only what is open for writing
    if is_windows and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if is_windows else os.O_RDONLY)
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
    except AsrtkError:
        raise
    except Exception as error:
        # The Rust libraries safetensors and tokenizers give the system's error only as text.
        if not (code := re.search(r"\(os error (\d+)\)|Os \{ code: (\d+)", str(error))):
            raise
        raise AsrtkError(f"{path}: cannot be written: {os.strerror(int(code[1] or code[2]))}") from error


def _is_device_or_pipe(path: Path) -> bool:
    return path.exists() and stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR)


@contextmanager
def atomic_file(path: Path, kind: str | None, may_be_input: bool = False) -> Iterator[Path]:
    """Yield a temporary path to fill, which then replaces `path`, unless that holds another kind of file.

    The old file is kept under another name, unless it is an earlier output that nobody has changed.
    `kind` is one of those in `kinds`, or None for a file in the cache, which is always replaced.
    """
    with _naming_failures(path):
        if path.is_dir() or _is_device_or_pipe(path):
            raise AsrtkError(f"{path}: the output must be a plain file, and this is not one")
        check_replaceable(path, kind, may_be_input)
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary_beside(target) as temporary:
            yield temporary
            sync(temporary)
            check_replaceable(path, kind, may_be_input)  # more has been read since
            marks = Marks(target, kind or "")
            if kind in SELF_EVIDENT:
                if target.is_file() and kind_of(target) != kind:
                    keep_file(target, temporary, marks)
            elif kind is not None:
                marks.attach({target.name: temporary})
                keep_file(target, temporary, marks)
            os.replace(temporary, target)
            marks.record()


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


def remove_checkpoint(path: Path) -> None:
    """Another program's file of this name stays."""
    if path.is_file() and kind_of(path) in (STORED["checkpoint"], STORED["progress"]):
        path.unlink(missing_ok=True)


def _swap_folders(first: Path, second: Path) -> None:
    """Exchange two folders: in one step on Linux, elsewhere by three renames."""
    if sys.platform == "linux":
        import ctypes

        at_cwd, exchange = -100, 2
        rename = getattr(ctypes.CDLL(None), "renameat2", None)
        if rename and rename(at_cwd, os.fsencode(first), at_cwd, os.fsencode(second), exchange) == 0:
            return
    aside = name_beside(second)
    second.rename(aside)
    try:
        first.rename(second)
    except OSError:
        aside.rename(second)
        raise
    aside.rename(first)


def _check_folder(path: Path, marks: Marks, format_files: frozenset[str], is_earlier_output: bool) -> None:
    """A folder of other things was most likely named by mistake."""
    if not path.is_dir():
        raise AsrtkError(f"{path}: the output is a folder, but a file has this name")
    for name in format_files:
        refuse_input(path / name)
    if is_earlier_output or any(marks.was_written(path / name, name) for name in format_files):
        return
    for name, _ in entries_under(path):
        if name not in format_files:
            raise AsrtkError(f"{path}: holds other files, such as {name}; name a new folder")


@contextmanager
def atomic_folder(
    path: Path, format_files: frozenset[str], kind: str = "files", is_earlier_output: bool = False
) -> Iterator[Path]:
    """Yield a temporary folder to fill, which then replaces `path`.

    Only the unchanged files of an earlier output of this `kind` are dropped; `keep_entries` saves the rest.
    `format_files` are the relative paths that such an output may have. A folder with other files is refused,
    unless its marks show that it is an earlier output, or the caller can tell.
    """
    with _naming_failures(path):
        target = Path(os.path.realpath(path))
        marks = Marks(target, f"a folder of {kind}")
        if target.exists():
            _check_folder(path, marks, format_files, is_earlier_output)
        with temporary_beside(target) as temporary:
            temporary.mkdir(parents=True)
            yield temporary
            marks.attach({name: entry for name, entry in entries_under(temporary) if entry.is_file()})
            for entry in temporary.rglob("*"):
                sync(entry)
            if target.exists():
                keep_entries(target, temporary, marks, format_files)
                _swap_folders(temporary, target)
            else:
                temporary.rename(target)
            marks.record()
