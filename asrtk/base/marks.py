"""Marks by which a later run knows a file for an output that nobody has changed.

A mark is an output's kind, with a digest of its name and content. It is an extended attribute of the file.
Where there are none, it goes into the cache, under the output's path. A lost mark costs only a kept copy.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from asrtk.base.cache import cache_path
from asrtk.base.temporary import temporary_beside

_ATTRIBUTE = "user.asrtk.output"


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class Marks:
    """The marks of one output. A file's `name` is its path within a folder, or else its file name."""

    def __init__(self, output: Path, kind: str) -> None:
        self._prefix = f"{kind}:"
        self._record = cache_path(f"outputs/{hashlib.sha256(os.fsencode(output)).hexdigest()[:32]}.json")
        self._digests: dict[tuple[int, ...], str] = {}
        self._unattached: dict[str, str] = {}

    @cached_property
    def _recorded(self) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._record.read_bytes())) if self._record else {}
        return {}

    def _expected_mark(self, file: Path, name: str) -> str:
        status = file.stat()
        identity = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        if status.st_nlink == 1 or identity not in self._digests:  # speakers' folders share large files
            self._digests[identity] = file_digest(file)
        named = os.fsencode(name) + self._digests[identity].encode()
        return self._prefix + hashlib.sha256(named).hexdigest()[:32]

    def _stored_marks(self, file: Path, name: str) -> set[str]:
        if file.is_symlink() or not file.is_file():
            return set()
        marks = {str(self._recorded.get(name, ""))}
        if hasattr(os, "getxattr"):
            with suppress(OSError):
                marks.add(os.getxattr(file, _ATTRIBUTE).decode(errors="replace"))
        return {mark for mark in marks if mark.startswith(self._prefix)}

    def was_written(self, file: Path, name: str) -> bool:
        """Whether it began as this kind of output, changed since or not."""
        return bool(self._stored_marks(file, name))

    def is_unchanged(self, file: Path, name: str) -> bool:
        stored_marks = self._stored_marks(file, name)
        return bool(stored_marks) and self._expected_mark(file, name) in stored_marks

    def attach(self, files: Mapping[str, Path]) -> None:
        for name, file in files.items():
            mark = self._expected_mark(file, name)
            if hasattr(os, "setxattr"):
                with suppress(OSError):
                    # Hard links share one attribute, so all but the first are recorded.
                    os.setxattr(file, _ATTRIBUTE, mark.encode(), os.XATTR_CREATE)
                    continue
            self._unattached[name] = mark

    def record(self) -> None:
        """Once the output is in place, store the marks that could not be attached."""
        if self._record is not None and self._unattached:
            with suppress(OSError), temporary_beside(self._record) as temporary:
                temporary.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_text(json.dumps(self._unattached), "ascii")
                os.replace(temporary, self._record)
