"""What an output may replace: an earlier output of its kind, and never an input."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from asrtk.base.errors import OutputRefused

_inputs_by_command: list[
    set[tuple[int, int]]
] = []  # not a ContextVar, which worker threads would not inherit


def _identity(path: Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


@contextmanager
def remembering_inputs() -> Iterator[None]:
    """For the length of one command. A program may well read a file and later save over it."""
    _inputs_by_command.append(set())
    try:
        yield
    finally:
        _inputs_by_command.pop()


def note_input(path: Path) -> None:
    if _inputs_by_command:
        with suppress(OSError, ValueError):  # its reader says what is wrong
            _inputs_by_command[-1].add(_identity(path))


def refuse_input(path: Path) -> None:
    if _inputs_by_command and path.is_file() and _identity(path) in _inputs_by_command[-1]:
        raise OutputRefused(path, "the output is also an input")


def check_replaceable(path: Path, kind: str | None, may_be_input: bool = False) -> None:
    """A `kind` of None is not known yet, so only inputs are refused."""
    if str(path) == "-" or not os.path.isfile(path):
        return
    if not may_be_input:
        refuse_input(path)
    from asrtk.base.kinds import kind_of
    from asrtk.base.marks import Marks

    if kind and (existing_kind := kind_of(path)) not in (None, kind):
        target = Path(os.path.realpath(path))
        if Marks(target, kind).is_unchanged(target, target.name):  # such as our text beside its recording
            return
        raise OutputRefused(path, f"holds {existing_kind}, which would be lost: this output is {kind}")
