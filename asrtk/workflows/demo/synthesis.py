"""Synthetic speakers, made with eSpeak NG."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import espeakng_loader
import numpy as np
import soundfile
import soxr

from asrtk.base.errors import AsrtkError
from asrtk.base.temporary import scratch_folder
from asrtk.workflows.demo.digits import WORDS, Digits

_TRAINING_VOICES = {"synthetic-us-m3": "en-us+m3", "synthetic-us-m1": "en-us+m1"}
_NEW_VOICES = {
    "synthetic-caribbean-f2": "en-029+f2",
    "synthetic-scotland": "en-gb-scotland",
    "synthetic-lancaster-f4": "en-gb-x-gbclan+f4",
    "synthetic-midlands-m7": "en-gb-x-gbcwmd+m7",
}
_TAKES = 16
_RATE = 8000
_NOISE = 30  # on the int16 scale: about 35 dB below the speech
# From eSpeak NG's speak_lib.h.
_SYNCHRONOUS, _DONT_EXIT, _SPEED, _PITCH, _BY_CHARACTER = 2, 0x8000, 1, 3, 1
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)


class Espeak:
    def __init__(self, scratch: Path) -> None:
        self.library = ctypes.CDLL(espeakng_loader.get_library_path())
        # eSpeak cuts long paths short.
        (scratch / "espeak-ng-data").symlink_to(espeakng_loader.get_data_path())
        self.rate = self.library.espeak_Initialize(_SYNCHRONOUS, 0, os.fsencode(scratch), _DONT_EXIT)
        if self.rate <= 0:
            raise AsrtkError("eSpeak NG did not start; reinstall espeakng-loader")
        self.library.espeak_ng_SetRandSeed(ctypes.c_long(1))  # it seeds its breath noise from the clock
        self.pieces: list[bytes] = []
        self.callback = _Callback(self._receive)
        self.library.espeak_SetSynthCallback(self.callback)

    def _receive(self, samples: ctypes.c_void_p, count: int, events: object) -> int:
        if count > 0:
            self.pieces.append(ctypes.string_at(samples, 2 * count))
        return 0

    def say(self, text: str, voice: str, rate: int, random: np.random.Generator) -> np.ndarray:
        """Samples on the int16 scale, at a random speed and pitch."""
        if self.library.espeak_SetVoiceByName(voice.encode()) != 0:
            raise AsrtkError(f"eSpeak NG has no voice {voice}; reinstall espeakng-loader")
        self.library.espeak_SetParameter(_SPEED, int(random.integers(130, 200)), 0)
        self.library.espeak_SetParameter(_PITCH, int(random.integers(35, 65)), 0)
        self.pieces.clear()
        self.library.espeak_Synth(
            text.encode(), ctypes.c_size_t(len(text) + 1), 0, _BY_CHARACTER, 0, 0, None, None
        )
        samples = np.frombuffer(b"".join(self.pieces), np.int16).astype(np.float32)
        return 0.7 * soxr.resample(samples, self.rate, rate)


@contextmanager
def synthesiser() -> Iterator[Espeak]:
    with scratch_folder() as scratch:
        yield Espeak(scratch)


def with_noise(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (samples + random.normal(0, _NOISE, len(samples))).astype(np.int16)


def synthesise_digits(folder: Path) -> Digits:
    digits = Digits(
        folder,
        "synthetic speech from eSpeak NG, not real voices",
        tuple(_TRAINING_VOICES),
        tuple(_NEW_VOICES),
        _TAKES,
    )
    folder.mkdir(parents=True, exist_ok=True)
    voices, random = _TRAINING_VOICES | _NEW_VOICES, np.random.default_rng(0)
    with synthesiser() as espeak:
        for digit, speaker, take in (token for tokens in digits.parts().values() for token in tokens):
            samples = np.pad(espeak.say(WORDS[digit], voices[speaker], _RATE, random), _RATE // 20)
            soundfile.write(digits.path(digit, speaker, take), with_noise(samples, random), _RATE)
    return digits
