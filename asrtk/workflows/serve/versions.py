"""The versions of a speaker's adaptation.

The one in use is the folder's adaptation.h5, which every other command can read. Its content says which
version it is, so one rename changes the version, and a file that another command puts there becomes one.
"""

import hashlib
import time
from dataclasses import astuple, dataclass
from pathlib import Path

from asrtk.base.atomic import sync
from asrtk.base.batch import counted
from asrtk.base.errors import AsrtkError
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.enrol.adaptation import FILE_NAME, free_path
from asrtk.workflows.serve.history import NotFound
from asrtk.workflows.serve.index import Index, write_durably

STOCK = 0
_MOST_KEPT = 20


@dataclass(frozen=True)
class Check:
    """A version and the one that it was to replace, on the same held-out sentences."""

    sentences: int  # that it learnt from
    words: int
    errors: int
    parent_errors: int
    unit: str

    def summary(self, parent: int) -> str:
        return (
            f"{self.errors} of {counted(self.words, f'held-out {self.unit}')} wrong, where version {parent} "
            f"had {self.parent_errors}; learnt from {counted(self.sentences, 'recording')}"
        )


@dataclass(frozen=True)
class Version:
    number: int
    time: float | None = None
    parent: int = STOCK
    check: Check | None = None  # None unless the server learnt it

    @property
    def summary(self) -> str:
        if self.check:
            return self.check.summary(self.parent)
        return "the model as it came" if self.number == STOCK else "made by enrol or adapt, or copied here"


def _path_in(folder: Path) -> Path:
    """A file of one speaker serves, whatever it calls them, unless somebody has enrolled beside it."""
    usual = folder / FILE_NAME
    is_alone = not any(folder.glob(f"{usual.stem}-[0-9]*.h5"))
    try:
        if is_alone and (not usual.exists() or len(AdaptationFile(usual).speakers) == 1):
            return usual
        return free_path(folder)
    except AsrtkError:  # it is damaged, which restoring a version mends
        return usual


class Versions:
    def __init__(self, index: Index, path: Path | None = None) -> None:
        self._index, self.path = index, path or _path_in(index.folder)
        self._folder = index.state / "versions"
        self._folder.mkdir(exist_ok=True)

    def file(self, number: int) -> Path | None:
        return None if number == STOCK else self._folder / f"{number}.h5"

    def stamp(self) -> tuple[int, ...]:
        """It changes when the version in use does, and costs little."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def current(self) -> int:
        with self._index.lock:
            try:
                content = self.path.read_bytes()
            except FileNotFoundError:
                return STOCK
            ((number,),) = self._index.run(
                "SELECT max(number) FROM versions WHERE digest = ?", hashlib.sha256(content).hexdigest()
            )
            return number or self._keep(content)

    def _keep(self, content: bytes, parent: int | None = None, check: Check | None = None) -> int:
        figures = astuple(check) if check else (None,) * 5
        with self._index.transaction() as database:
            number = database.execute(
                "INSERT INTO versions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
                (time.time(), hashlib.sha256(content).hexdigest(), parent, *figures),
            ).lastrowid
            assert number
            write_durably(self._folder / f"{number}.h5", content)
        return number

    def add(self, file: Path, parent: int, check: Check) -> int:
        """Keep a learnt version, and use it. Those that other commands made are never dropped."""
        with self._index.lock:
            self.restore(number := self._keep(file.read_bytes(), parent, check))
            for old in [version.number for version in self.all() if version.check][:-_MOST_KEPT]:
                if old != parent:
                    self._index.run("DELETE FROM versions WHERE number = ?", old)
                    (self._folder / f"{old}.h5").unlink(missing_ok=True)
        return number

    def all(self) -> list[Version]:
        rows = self._index.run("SELECT * FROM versions ORDER BY number")
        return [Version(STOCK)] + [
            Version(number, made, parent or STOCK, None if parent is None else Check(*figures))
            for number, made, _, parent, *figures in rows
        ]

    def origin(self, number: int) -> int:
        """The latest version up to this one that the server did not learn."""
        versions = {version.number: version for version in self.all()}
        while number in versions and versions[number].check:
            number = versions[number].parent
        if number in versions:
            return number
        return max(kept for kept, version in versions.items() if kept < number and not version.check)

    def restore(self, number: int) -> None:
        with self._index.lock:
            self.current()  # which keeps a file that is not a version yet
            if number not in (numbers := [version.number for version in self.all()]):
                raise NotFound(
                    f"{self._index.folder}: has no version {number}; it has {', '.join(map(str, numbers))}"
                )
            if file := self.file(number):
                AdaptationFile(file)  # a damaged one must not replace a sound one
                write_durably(self.path, file.read_bytes())
            else:
                self.path.unlink(missing_ok=True)
                sync(self.path.parent)
