"""A folder of takes, each a WAV file with its sentence beside it, as `asrtk adapt` reads them."""

import itertools
import os
from pathlib import Path

import numpy as np
import soundfile

from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_text
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text

# Shares of full scale. The loudest twentieth of a quiet speaker's frames still reaches ten times the first.
_SILENT, _CLIPPED = 0.002, 0.99
_LEAST_RANGE = 3.0  # of the loud frames over the quiet ones; steady noise has about 1.3
_MOST_CLIPPED_SHARE = 0.001
_FRAME_SECONDS = 0.025


def sound_warning(samples: np.ndarray, rate: int) -> str | None:
    """`samples` are 16-bit, and at least a frame."""
    scaled, size = samples / 32768, round(_FRAME_SECONDS * rate)
    quiet, loud = np.percentile(scaled[: len(scaled) // size * size].reshape(-1, size).std(axis=1), [5, 95])
    if np.mean(np.abs(scaled) > _CLIPPED) > _MOST_CLIPPED_SHARE:
        return "This is too loud, and clips. Move back from the microphone, and record it again."
    if loud < max(_SILENT, _LEAST_RANGE * quiet):
        return "This sounds like silence. Check the microphone, and record it again."
    return None


class Takes:
    """A take is found by its sentence, so the prompts may change between runs."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise AsrtkError(f"{folder}: is a file; expected a folder for the recordings")
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise AsrtkError(f"{folder}: cannot be written")
        self.folder = folder.absolute()
        self.by_sentence = {
            " ".join(read_text(text).split()): audio
            for audio in sorted(self.folder.glob("take-*.wav"))
            if (text := audio.with_suffix(".txt")).is_file()
        }

    def _unused(self) -> Path:
        paths = (self.folder / f"take-{number:03}.wav" for number in itertools.count(1))
        return next(own for own in paths if not own.exists() and not own.with_suffix(".txt").exists())

    def save(self, sentence: str, samples: np.ndarray, rate: int) -> Path:
        path = self.by_sentence.get(sentence) or self._unused()
        if not path.with_suffix(".txt").exists():
            with atomic_text(path.with_suffix(".txt"), kinds.TEXT) as text:
                text.write(sentence + "\n")
        with atomic_file(path, None) as temporary:
            soundfile.write(temporary, samples, rate, "PCM_16", format="WAV")
        self.by_sentence[sentence] = path
        return path

    def discard(self, sentence: str) -> None:
        if path := self.by_sentence.pop(sentence, None):
            path.unlink(missing_ok=True)
            path.with_suffix(".txt").unlink(missing_ok=True)
