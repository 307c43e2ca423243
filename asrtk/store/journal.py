"""The checkpoint of a long neural adaptation: the results of its steps so far, in a folder of parts.

A second run makes the same calls in the same order, and is given each stored result in place of the work. So
it ends as an unbroken run does. Parts are only added and removed, since prepared speech is too large to write
again and again.
"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from asrtk.adaptation.held_out import HeldOutSentence
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Diagnostics
from asrtk.base.batch import log, stop_notes
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import run_digest
from asrtk.base.version import __version__
from asrtk.store.hdf5 import Reader, writing
from asrtk.store.speaker_files import AdaptationFile

Result = TypeVar("Result")
Key = tuple[str, ...]  # a step, after the steps that it is part of

_TYPES = AdaptationFile.types | {
    "report": SpeakerReport,
    "held_out": HeldOutSentence,
    "diagnostics": Diagnostics,
}
_SECONDS_BETWEEN_PARTS = 10.0
_MAX_WRITING_SHARE = 0.05  # of the time, on a slow disk
_PART = re.compile(r"part-(\d+)\.checkpoint")


class Journal:
    def __init__(self, folder: Path, run: str) -> None:
        self._folder, self._run = folder, run
        self._stored: dict[Key, tuple[Path, int]] = {}  # the part, and the record in it
        self._unwritten: dict[Key, Any] = {}
        self._reader: Reader | None = None
        self._enclosing: Key = ()
        self._steps_begun = 0  # within the enclosing step
        self._due, self._has_failed = time.monotonic() + _SECONDS_BETWEEN_PARTS, False
        parts = self._parts()
        self._last_number = max(parts, default=0)
        for number in sorted(parts):
            self._index(parts[number])
        if self._stored:
            log.info("resuming from %s", folder)
            self._note_for_stop()
        elif parts:
            log.info("%s is from other inputs or settings; starting afresh", folder)

    def _parts(self) -> dict[int, Path]:
        matches = (_PART.fullmatch(path.name) for path in self._folder.glob("part-*"))
        return {int(match[1]): self._folder / match[0] for match in matches if match}

    def _index(self, part: Path) -> None:
        try:
            reader = Reader(part, "checkpoint", _TYPES)
            if reader.settings.get("run") == self._run:
                self._stored |= {tuple(key): (part, record) for record, key in enumerate(reader.get("keys"))}
        except AsrtkError as error:
            log.warning("%s; its steps are done again", error)

    def _note_for_stop(self) -> None:
        stop_notes[self] = f"The same command goes on from {self._folder}."

    def next_key(self, label: str) -> Key:
        self._steps_begun += 1
        return *self._enclosing, f"{self._steps_begun} {label}"

    def get(self, key: Key) -> Any:
        """None unless an earlier run stored it."""
        if key not in self._stored:
            return None
        part, record = self._stored[key]
        try:
            if self._reader is None or self._reader.path != part:
                self._reader = Reader(part, "checkpoint", _TYPES)
            return self._reader.get(f"step{record}")
        except AsrtkError as error:
            log.warning("%s; this step is done again", error)
            return None

    @property
    def is_due(self) -> bool:
        return not self._has_failed and time.monotonic() >= self._due

    def put(self, key: Key, value: Any) -> None:
        if not self._has_failed:
            self._unwritten[key] = value
        if self.is_due:
            self._write()

    @contextmanager
    def within(self, key: Key) -> Iterator[None]:
        """The steps taken here are parts of that one, whose result then makes theirs needless."""
        outer = self._enclosing, self._steps_begun
        self._enclosing, self._steps_begun = key, 0
        try:
            yield
            has_parts = self._steps_begun > 0
        finally:
            self._enclosing, self._steps_begun = outer
        if has_parts:
            for results in (self._stored, self._unwritten):
                for inner in [other for other in results if other[: len(key)] == key]:
                    del results[inner]

    def _write(self) -> None:
        started, self._last_number = time.monotonic(), self._last_number + 1
        part = self._folder / f"part-{self._last_number}.checkpoint"
        try:
            with writing(part, "checkpoint", _TYPES, {"run": self._run}) as out:
                out.put("keys", list(self._unwritten))
                for record, value in enumerate(self._unwritten.values()):
                    out.put(f"step{record}", value)
        except AsrtkError as error:
            log.warning("%s; going on without further checkpoints", error)
            self._has_failed = True
        else:
            self._stored |= {key: (part, record) for record, key in enumerate(self._unwritten)}
            self._remove_parts(keep={part for part, _ in self._stored.values()})
            self._note_for_stop()
        self._unwritten, now = {}, time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_PARTS, (now - started) / _MAX_WRITING_SHARE)

    def _remove_parts(self, keep: set[Path]) -> None:
        self._reader = None
        cut_short = self._folder.glob(".part-*.tmp")  # by a kill
        for part in {*self._parts().values(), *cut_short} - keep:
            with suppress(OSError):
                part.unlink()

    def remove(self) -> None:
        self._remove_parts(keep=set())
        with suppress(OSError):  # there is none, or it holds someone else's files
            self._folder.rmdir()


# Worker threads do not inherit it, and must not: the order of their steps varies.
current_journal: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def resumable(out: Path, *what_decides_the_result: object) -> Iterator[None]:
    """Keep a checkpoint beside `out` for the work done here, and remove it when that succeeds."""
    journal = Journal(Path(f"{out}.checkpoint"), run_digest(__version__, *what_decides_the_result))
    token = current_journal.set(journal)
    try:
        yield
    finally:
        current_journal.reset(token)
        stop_notes.pop(journal, None)
    journal.remove()


def remembered(
    label: str,
    work: Callable[[], Result],
    pack: Callable[[Result], Any] = lambda result: result,
    unpack: Callable[[Any], Result] = lambda stored: stored,
) -> Result:
    """Do the work, unless the checkpoint has its result. Unless unpacked, a tuple comes back as a list."""
    if (journal := current_journal.get()) is None:
        return work()
    key = journal.next_key(label)
    if (stored := journal.get(key)) is not None:
        return unpack(stored)
    with journal.within(key):
        result = work()
    journal.put(key, pack(result))
    return result
