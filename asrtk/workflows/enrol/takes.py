"""A folder of takes, each a WAV file with its sentence beside it, as `asrtk adapt` reads them."""

import io
import os
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from asrtk.base.atomic import atomic_file
from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.datadir import DataDir, Utterance, read_data
from asrtk.corpus.labels.listings import as_id
from asrtk.workflows.enrol.faults import CLIPPING, SILENCE, Fault, sound_fault, unusable

SPEAKER = "me"
# Hidden, so that no command takes them for speech to learn from.
_WAITING, _SET_ASIDE = ".waiting", ".set-aside"


@dataclass(eq=False)
class Take:
    path: Path
    fault: Fault | None = None
    is_checked: bool = False

    @property
    def is_usable(self) -> bool:
        return not self.fault or self.fault.may_be_kept

    def read(self) -> tuple[np.ndarray, int]:
        """Its 16-bit samples, and their rate."""
        try:
            samples, rate = soundfile.read(self.path, dtype="int16", always_2d=True)
        except soundfile.SoundFileError as error:
            raise AsrtkError(f"{self.path.name} cannot be read") from error
        return samples[:, 0], rate


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    """Through memory, because libsndfile does not say why a write failed."""
    soundfile.write(wav := io.BytesIO(), samples, rate, "PCM_16", format="WAV")
    with atomic_file(path, None) as temporary:
        temporary.write_bytes(wav.getvalue())


def _by_sentence(folder: Path) -> dict[str, Take]:
    """Of several takes of a sentence, the one with the highest number."""
    return {
        " ".join(read_text(text).split()): Take(audio)
        for audio in sorted(folder.glob("take-*.wav"), key=lambda path: (len(path.name), path.name))
        if (text := audio.with_suffix(".txt")).is_file()
    }


def _next_path(folder: Path) -> Path:
    numbers = (path.stem.removeprefix("take-") for path in folder.glob("take-*"))
    return folder / f"take-{max(map(int, filter(str.isdecimal, numbers)), default=0) + 1:03}.wav"


def _move(take: Take, destination: Path) -> Take:
    destination.parent.mkdir(exist_ok=True)
    take.path.rename(destination)
    try:
        take.path.with_suffix(".txt").rename(destination.with_suffix(".txt"))
    except OSError:
        destination.rename(take.path)
        raise
    return Take(destination, take.fault, take.is_checked)


def _lasting_fault(take: Take) -> Fault | None:
    """Of a take in use. Doubts of other kinds were settled when it was accepted."""
    try:
        fault = sound_fault(*take.read())
    except AsrtkError as error:
        return unusable(error)
    return fault if fault in (SILENCE, CLIPPING) else None


class Takes:
    """A take is found by its sentence, so the prompts may change between runs.

    A new one is `waiting` until it passes its check or the person accepts it. Only then is it `in_use`.
    None is erased: one that is replaced or deleted is `set_aside`, and a sentence's last can be restored.
    Threads hold `lock` while they read or change these.
    """

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise AsrtkError(f"{folder}: is a file; expected a folder for the recordings")
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise AsrtkError(f"{folder}: cannot be written")
        self.folder = folder.absolute()
        self.lock = threading.RLock()
        self.in_use, self.waiting, self.set_aside = (
            _by_sentence(self.folder / name) for name in ("", _WAITING, _SET_ASIDE)
        )
        for take in self.in_use.values():
            take.fault, take.is_checked = _lasting_fault(take), True

    def latest(self, sentence: str) -> Take | None:
        return self.waiting.get(sentence) or self.in_use.get(sentence)

    def usable(self) -> dict[str, Take]:
        return {sentence: take for sentence, take in self.in_use.items() if take.is_usable}

    def _put_aside(self, takes: dict[str, Take], sentence: str) -> None:
        if (take := takes.get(sentence)) and take.path.exists():
            self.set_aside[sentence] = _move(take, _next_path(self.folder / _SET_ASIDE))
        takes.pop(sentence, None)

    def add(self, sentence: str, samples: np.ndarray, rate: int) -> None:
        write_wav(path := _next_path(self.folder / _WAITING), samples, rate)
        with atomic_file(path.with_suffix(".txt"), None) as temporary:
            temporary.write_text(sentence + "\n", encoding="utf-8", newline="\n")
        self._put_aside(self.waiting, sentence)
        self.waiting[sentence] = Take(path)

    def accept(self, sentence: str) -> None:
        """The waiting take replaces the one in use."""
        if not ((take := self.waiting.get(sentence)) and take.is_usable):
            raise AsrtkError("this sentence has no new take that could be used")
        path = self.in_use[sentence].path if sentence in self.in_use else _next_path(self.folder)
        self._put_aside(self.in_use, sentence)
        accepted = _move(take, path)
        self.in_use[sentence] = Take(accepted.path, _lasting_fault(accepted), True)
        del self.waiting[sentence]

    def discard(self, sentence: str) -> None:
        """The latest take."""
        self._put_aside(self.waiting if sentence in self.waiting else self.in_use, sentence)

    def restore(self, sentence: str) -> None:
        """The take that was last set aside waits again, as if it were new."""
        if not (take := self.set_aside.get(sentence)):
            raise AsrtkError("this sentence has no other take")
        self._put_aside(self.waiting, sentence)
        self.waiting[sentence] = Take(_move(take, _next_path(self.folder / _WAITING)).path)
        self.set_aside = _by_sentence(self.folder / _SET_ASIDE)

    def other_recordings(self) -> DataDir:
        """The folder's transcribed recordings that are not takes, nor filed under another speaker."""
        try:
            found = read_data(self.folder)
        except AsrtkError as error:
            if self.in_use:
                log.warning("%s. Only the takes are used", error)
            return DataDir(self.folder, [], {})
        my_names = SPEAKER, as_id(self.folder.resolve().name)
        mine = [utterance for utterance in found.utterances if utterance.speaker in my_names]
        if of_others := len(found.utterances) - len(mine):
            log.info("%s: leaving out %s of other speakers", self.folder, counted(of_others, "recording"))
        takes, words = {take.path for take in self.in_use.values()}, found.transcripts or {}
        kept = [
            Utterance(utterance.id, SPEAKER, utterance.recording)
            for utterance in mine
            if utterance.id in words and utterance.recording.path not in takes
        ]
        return DataDir(self.folder, kept, {utterance.id: words[utterance.id] for utterance in kept})

    def speech(self) -> DataDir:
        """All that there is to learn from."""
        others = self.other_recordings()
        utterances = {utterance.id: utterance for utterance in others.utterances}
        words = dict(others.transcripts or {})
        for sentence, take in self.usable().items():
            name = take.path.stem
            utterances[name], words[name] = Utterance(name, SPEAKER, Recording(take.path)), sentence.split()
        if not utterances:
            raise AsrtkError(f"{self.folder}: holds no transcribed audio of yours; record some sentences")
        return DataDir(self.folder, [utterances[name] for name in sorted(words)], words)
