"""What a speaker said. A reviewed utterance is a WAV file in their folder, with its text beside it.

The files are the truth, and the index is brought into line with them at each start. So a kill between two
writes loses nothing that was acknowledged.
"""

import io
import secrets
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from asrtk.base.atomic import sync
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.language.spelling import fold_units
from asrtk.workflows.serve.index import Index, write_durably
from asrtk.workflows.transcribe import Transcription

PREFIX = "said-"
_MOST_HELD_OUT = 40
_SHORTEST_REPEAT = 4  # words; a shorter utterance, such as a command, must be learnt even if it is held out


class NotFound(AsrtkError):
    """There is no such utterance, version or speaker."""


@dataclass(frozen=True)
class Keeping:
    """The bounds on utterances that nobody has reviewed."""

    days: float = 30
    megabytes: float = 500


def held_out_quota(reviewed: int) -> int:
    """A fifth of the first fifty, and then a tenth."""
    return min((reviewed + 2) // 5, 5 + reviewed // 10, _MOST_HELD_OUT)


class History:
    def __init__(self, index: Index, keeping: Keeping) -> None:
        self._index, self._keeping = index, keeping
        self._unreviewed = index.state / "heard"
        self._unreviewed.mkdir(exist_ok=True)
        try:
            self._reconcile()
            self.prune()
        except (AsrtkError, OSError) as error:  # a full disk must not keep the server from starting
            log.warning("%s: the history could not be tidied: %s", index.folder, error)

    def _reviewed_audio(self, name: str) -> Path:
        return self._index.folder / f"{name}.wav"

    def _audio(self, name: str) -> Path:
        reviewed = self._reviewed_audio(name)
        return reviewed if reviewed.exists() else self._unreviewed / reviewed.name

    def _reconcile(self) -> None:
        folder = self._index.folder
        for leftover in (*self._unreviewed.glob(".*.tmp"), *folder.glob(f".{PREFIX}*.tmp")):
            leftover.unlink(missing_ok=True)
        known = {row["id"]: row["text"] for row in self._index.run("SELECT id, text FROM utterances")}
        for audio in self._unreviewed.glob("*.wav"):
            if audio.stem not in known:
                audio.unlink()
        for name in known:
            if not self._audio(name).exists():
                self.delete(name)
            elif not self._reviewed_audio(name).exists():
                (folder / f"{name}.txt").unlink(missing_ok=True)
        for audio in sorted(folder.glob(f"{PREFIX}*.wav")):
            try:
                text = " ".join(read_text(audio.with_suffix(".txt")).split())
                if text and text != known.get(audio.stem):
                    self._index_file(audio, text)
            except (AsrtkError, soundfile.SoundFileError) as error:
                log.warning("%s is left out of the history: %s", audio, error)

    def _index_file(self, audio: Path, text: str) -> None:
        """One that is new to the index may have been learnt already, so it cannot be held out."""
        status, seconds = audio.stat(), soundfile.info(audio).duration
        with self._index.transaction() as database:
            database.execute(
                "INSERT OR IGNORE INTO utterances (id, time, seconds, bytes, heard, confidence, is_held_out) "
                "VALUES (?, ?, ?, ?, ?, 1, 0)",
                (audio.stem, status.st_mtime, seconds, status.st_size, text),
            )
            self._mark_reviewed(database, audio.stem, text, [])

    def add(self, samples: np.ndarray, rate: int, heard: Transcription, is_language_given: bool) -> str:
        """Returns its id."""
        name = f"{PREFIX}{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        soundfile.write(wav := io.BytesIO(), samples, rate, "PCM_16", format="WAV")
        content, audio = wav.getvalue(), self._unreviewed / f"{name}.wav"
        confidence = float(np.mean([word.probability for word in heard.words] or [0]))
        described = len(samples) / rate, len(content), heard.text, confidence, heard.language
        self.prune(len(content))
        write_durably(audio, content)
        try:
            self._index.run(
                "INSERT INTO utterances (id, time, seconds, bytes, heard, confidence, language, "
                "is_language_given) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                *(name, time.time(), *described, is_language_given),
            )
        except AsrtkError:
            audio.unlink()
            raise
        return name

    def prune(self, room_for: int = 0) -> None:
        """The oldest go first."""
        with self._index.lock:
            surplus = self._index.run(
                "SELECT id FROM utterances WHERE rowid IN (SELECT rowid FROM (SELECT rowid, time, "
                "sum(bytes) OVER (ORDER BY time DESC) AS total FROM utterances WHERE text IS NULL) "
                "WHERE time < ? OR total > ?)",
                time.time() - self._keeping.days * 86400,
                self._keeping.megabytes * 1e6 - room_for,
            )
            for (name,) in surplus:
                if not self._reviewed_audio(name).exists():
                    self.delete(name)

    def __contains__(self, name: str) -> bool:
        return bool(self._index.run("SELECT 1 FROM utterances WHERE id = ?", name))

    def __getitem__(self, name: str) -> sqlite3.Row:
        if not (rows := self._index.run("SELECT * FROM utterances WHERE id = ?", name)):
            raise NotFound(f"the history has no utterance {name:.60}")
        return rows[0]

    def wav(self, name: str) -> bytes:
        with self._index.lock:
            return self._audio(self[name]["id"]).read_bytes()

    @staticmethod
    def _is_to_be_held_out(database: sqlite3.Connection, text: str) -> bool:
        """A sentence that is said again goes where it went before, or the check would reward memory."""
        earlier = database.execute("SELECT text, is_held_out FROM utterances WHERE text NOT NULL").fetchall()
        if len(units := fold_units(text.split())) >= _SHORTEST_REPEAT:
            for other, is_held_out in earlier:
                if fold_units(other.split()) == units:
                    return bool(is_held_out)
        return sum(is_held_out for _, is_held_out in earlier) < held_out_quota(len(earlier) + 1)

    def _mark_reviewed(
        self, database: sqlite3.Connection, name: str, text: str, names: Sequence[str]
    ) -> None:
        database.execute(
            "UPDATE utterances SET text = ?, reviewed = ?, names = ?, is_tried = 0, "
            "is_held_out = coalesce(is_held_out, ?) WHERE id = ?",
            (text, time.time(), "\n".join(names), self._is_to_be_held_out(database, text), name),
        )

    def correct(self, name: str, text: str, names: Sequence[str]) -> None:
        """It is on the disk when this returns. `names` are entries of a word list."""
        with self._index.lock:
            audio = self._reviewed_audio(self[name]["id"])
            with self._index.transaction() as database:
                self._mark_reviewed(database, name, text, names)
                write_durably(audio.with_suffix(".txt"), f"{text}\n".encode())
                self._audio(name).replace(audio)
                sync(self._index.folder)

    def delete(self, name: str) -> None:
        """The audio goes first, which makes room on a full disk for the index to change."""
        with self._index.lock:
            audio = self._reviewed_audio(self[name]["id"])
            for path in (audio, self._unreviewed / audio.name, audio.with_suffix(".txt")):
                with suppress(FileNotFoundError):
                    path.unlink()
                    sync(path.parent)
            self._index.run("DELETE FROM utterances WHERE id = ?", name)

    def unreviewed(self, most: int) -> list[sqlite3.Row]:
        """The most doubtful first."""
        return self._index.run(
            "SELECT * FROM utterances WHERE text IS NULL ORDER BY confidence, time DESC LIMIT ?", most
        )

    def reviewed(self, most: int = -1) -> list[sqlite3.Row]:
        """The latest first."""
        return self._index.run(
            "SELECT * FROM utterances WHERE text NOT NULL ORDER BY reviewed DESC LIMIT ?", most
        )

    def held_out(self) -> list[str]:
        return [name for (name,) in self._index.run("SELECT id FROM utterances WHERE is_held_out")]

    def counts(self) -> dict[str, int]:
        """`untried` were reviewed since learning last ended."""
        (row,) = self._index.run(
            "SELECT count(*) - count(text) AS unreviewed, count(text) AS reviewed, total(is_held_out) "
            "AS held_out, total(text NOT NULL AND NOT is_tried) AS untried FROM utterances"
        )
        return {name: int(count) for name, count in dict(row).items()}

    def mark_tried(self, reviewed_by: float) -> None:
        self._index.run("UPDATE utterances SET is_tried = 1 WHERE reviewed <= ?", reviewed_by)
