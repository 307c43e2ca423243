"""Audio as the Sphinx tools need it: 16 kHz, mono, 16 bits."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import soundfile
from peer_files import file_name

RATE = 16000


def read_samples(path: str) -> np.ndarray:
    samples, rate = soundfile.read(path, dtype="int16")
    if rate != RATE or samples.ndim != 1:
        raise SystemExit(f"error: {path} is not mono audio at {RATE} Hz")
    return samples


def write_wav_files(audio: Mapping[str, str], folder: Path) -> None:
    """Write ID.wav for each utterance, since sphinx_fe reads neither FLAC nor Opus."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, path in audio.items():
        soundfile.write(folder / f"{file_name(name)}.wav", read_samples(path), RATE)
