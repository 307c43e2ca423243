"""A folder of takes, each a WAV file with its sentence beside it, as `asrtk adapt` reads them."""

import io
import os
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

SPEAKER = "me"
_SET_ASIDE = ".set-aside"  # hidden, so that no command takes it for speech to learn from


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    """Through memory, because libsndfile does not say why a write failed."""
    soundfile.write(wav := io.BytesIO(), samples, rate, "PCM_16", format="WAV")
    with atomic_file(path, None) as temporary:
        temporary.write_bytes(wav.getvalue())


def _by_sentence(folder: Path) -> dict[str, Path]:
    """Of several takes of a sentence, the one with the highest number."""
    return {
        " ".join(read_text(text).split()): audio
        for audio in sorted(folder.glob("take-*.wav"), key=lambda path: (len(path.name), path.name))
        if (text := audio.with_suffix(".txt")).is_file()
    }


def _next_path(folder: Path) -> Path:
    numbers = (path.stem.removeprefix("take-") for path in folder.glob("take-*"))
    return folder / f"take-{max(map(int, filter(str.isdecimal, numbers)), default=0) + 1:03}.wav"


def _move(take: Path, destination: Path) -> Path:
    destination.parent.mkdir(exist_ok=True)
    take.rename(destination)
    try:
        take.with_suffix(".txt").rename(destination.with_suffix(".txt"))
    except OSError:
        destination.rename(take)
        raise
    return destination


class Takes:
    """A take is found by its sentence, so the prompts may change between runs.

    None is erased: one that is replaced or deleted is set aside, and a sentence's last one can be restored.
    """

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise AsrtkError(f"{folder}: is a file; expected a folder for the recordings")
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise AsrtkError(f"{folder}: cannot be written")
        self.folder = folder.absolute()
        self._aside_folder = self.folder / _SET_ASIDE
        self.by_sentence, self.set_aside = _by_sentence(self.folder), _by_sentence(self._aside_folder)

    def save_aside(self, sentence: str, samples: np.ndarray, rate: int) -> Path:
        """Where a new take waits until it is known to be no worse than the one in use."""
        write_wav(path := _next_path(self._aside_folder), samples, rate)
        with atomic_file(path.with_suffix(".txt"), None) as temporary:
            temporary.write_text(sentence + "\n", encoding="utf-8", newline="\n")
        self.set_aside[sentence] = path
        return path

    def restore(self, sentence: str) -> None:
        """The take that was last set aside changes places with the one in use."""
        if not (waiting := self.set_aside.get(sentence)):
            raise AsrtkError("this sentence has no other take")
        path = self.by_sentence.get(sentence) or _next_path(self.folder)
        self.discard(sentence)
        self.by_sentence[sentence] = _move(waiting, path)
        if self.set_aside[sentence] == waiting:
            self.set_aside = _by_sentence(self._aside_folder)

    def discard(self, sentence: str) -> None:
        if (path := self.by_sentence.get(sentence)) and path.exists():
            self.set_aside[sentence] = _move(path, _next_path(self._aside_folder))
        self.by_sentence.pop(sentence, None)

    def speech(self) -> DataDir:
        """The takes, and the folder's other recordings unless they are filed under another speaker."""
        utterances = {path.stem: Recording(path) for path in self.by_sentence.values()}
        words = {path.stem: sentence.split() for sentence, path in self.by_sentence.items()}
        try:
            found = read_data(self.folder)
        except AsrtkError as error:
            if not utterances:
                raise
            log.warning("%s. Only the takes are used", error)
            found = DataDir(self.folder, [])
        unnamed, takes = as_id(self.folder.resolve().name), set(self.by_sentence.values())
        of_others = [
            utterance for utterance in found.utterances if utterance.speaker not in (SPEAKER, unnamed)
        ]
        if of_others:
            log.info(
                "%s: leaving out %s of other speakers", self.folder, counted(len(of_others), "recording")
            )
        for utterance in found.utterances:
            is_mine = utterance.speaker in (SPEAKER, unnamed)
            if is_mine and found.transcripts and utterance.recording.path not in takes:
                utterances.setdefault(utterance.id, utterance.recording)
                words.setdefault(utterance.id, found.transcripts[utterance.id])
        if not utterances:
            raise AsrtkError(f"{self.folder}: holds no transcribed audio of yours; record some sentences")
        return DataDir(
            self.folder, [Utterance(name, SPEAKER, utterances[name]) for name in sorted(words)], words
        )
