"""The SQLite index of a speaker's folder, and the hidden folder that holds it."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from asrtk.base.atomic import atomic_file, sync
from asrtk.base.errors import AsrtkError

STATE_FOLDER = ".dictation"  # hidden, so that no command takes what is in it for speech to learn from
_FORMAT_VERSION = 1
_TABLES = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS utterances (
    id TEXT PRIMARY KEY,
    time REAL NOT NULL,
    seconds REAL NOT NULL,
    bytes INTEGER NOT NULL,
    heard TEXT NOT NULL,
    confidence REAL NOT NULL,
    language TEXT,
    is_language_given INTEGER NOT NULL DEFAULT 0,
    text TEXT,
    reviewed REAL,
    names TEXT NOT NULL DEFAULT '',
    is_held_out INTEGER,
    is_tried INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX IF NOT EXISTS unreviewed ON utterances (time, bytes) WHERE text IS NULL;
CREATE TABLE IF NOT EXISTS versions (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    digest TEXT NOT NULL,
    parent INTEGER,
    sentences INTEGER,
    words INTEGER,
    errors INTEGER,
    parent_errors INTEGER,
    unit TEXT
);
PRAGMA user_version = {_FORMAT_VERSION};
COMMIT;
"""


def write_durably(path: Path, content: bytes) -> None:
    """Whole or not at all, readable by its owner alone, and still there after a power cut."""
    with atomic_file(path, None, may_be_input=True) as temporary:
        temporary.touch(0o600)
        temporary.write_bytes(content)
    sync(path.parent)


class Index:
    """Threads may share one."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise AsrtkError(f"{folder}: is a file; expected a folder for the recordings")
        self.folder = Path(os.path.abspath(folder))
        self.state = self.folder / STATE_FOLDER
        self.state.mkdir(0o700, parents=True, exist_ok=True)
        self.lock, self._path = threading.RLock(), self.state / "index.sqlite"
        with self._naming_failures():
            self._database = sqlite3.connect(self._path, timeout=30, check_same_thread=False)
            self._database.row_factory = sqlite3.Row
            # With a write-ahead log, or without secure_delete, deleted text would stay on the disk.
            self._database.executescript("PRAGMA secure_delete = ON; PRAGMA synchronous = EXTRA;")
            (found,) = self._database.execute("PRAGMA user_version").fetchone()
            if found > _FORMAT_VERSION:
                raise AsrtkError(f"{self._path}: was written by a later asrtk; upgrade this one")
            if not found:
                self._database.executescript(_TABLES)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise AsrtkError(f"{self._path}: {error}") from error
        except sqlite3.DatabaseError as error:
            raise AsrtkError(
                f"{self._path}: {error}. Move it away to start a new one; your corrections and "
                "your present adaptation are files of their own, and will be found again"
            ) from error

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.lock, self._naming_failures(), self._database:
            yield self._database

    def run(self, statement: str, *values: object) -> list[sqlite3.Row]:
        """One statement, as a transaction of its own."""
        with self.transaction() as database:
            return database.execute(statement, values).fetchall()

    def close(self) -> None:
        with self.lock:
            self._database.close()
