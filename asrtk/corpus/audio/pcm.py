"""Bare samples that arrive a piece at a time, from a pipe, a microphone or a socket."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.memory import free_before_exit

# By the name of a sample format, without its byte order: libsndfile's name, and the bytes of a sample.
_ENCODINGS = {
    "s8": ("PCM_S8", 1),
    "u8": ("PCM_U8", 1),
    "s16": ("PCM_16", 2),
    "s24": ("PCM_24", 3),
    "s32": ("PCM_32", 4),
    "f32": ("FLOAT", 4),
    "f64": ("DOUBLE", 8),
    "mulaw": ("ULAW", 1),
    "alaw": ("ALAW", 1),
}


def _without_byte_order(encoding: str) -> str:
    return encoding.removesuffix("le").removesuffix("be")


def is_encoding(encoding: str) -> bool:
    return _without_byte_order(encoding) in _ENCODINGS


@dataclass(frozen=True)
class PcmFormat:
    rate: int
    encoding: str = "s16le"
    channels: int = 1

    def check(self, source: str) -> None:
        if not limits.MIN_SAMPLE_RATE <= self.rate <= limits.MAX_SAMPLE_RATE:
            raise AsrtkError(
                f"{source}: has a rate of {self.rate} Hz; expected {limits.MIN_SAMPLE_RATE} to "
                f"{limits.MAX_SAMPLE_RATE}"
            )
        if not 1 <= self.channels <= limits.MAX_CHANNELS:
            raise AsrtkError(f"{source}: has {self.channels} channels; expected 1 to {limits.MAX_CHANNELS}")

    @property
    def frame_bytes(self) -> int:
        return self.channels * _ENCODINGS[_without_byte_order(self.encoding)][1]

    def seconds(self, byte_count: int) -> float:
        return byte_count / (self.frame_bytes * self.rate)

    def mono(self, frames: bytes) -> np.ndarray:
        """Whole frames, as float32 samples from -1 to 1."""
        import soundfile

        if not frames:
            return np.zeros(0, np.float32)
        samples, _ = soundfile.read(
            io.BytesIO(frames),
            dtype="float32",
            always_2d=True,
            format="RAW",
            samplerate=self.rate,
            channels=self.channels,
            subtype=_ENCODINGS[_without_byte_order(self.encoding)][0],
            endian="BIG" if self.encoding.endswith("be") else "LITTLE",
        )
        return np.nan_to_num(samples).clip(-1, 1).mean(axis=1)


class PcmDecoder:
    """Gives mono samples at one rate. A piece may end inside a frame, and the format may change."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._format = PcmFormat(rate)
        self._partial_frame = b""
        self._resampler: Any = None

    def decode(self, piece: bytes, pcm_format: PcmFormat) -> np.ndarray:
        earlier = np.zeros(0, np.float32) if pcm_format == self._format else self.flush()
        self._format, piece = pcm_format, self._partial_frame + piece
        whole = len(piece) - len(piece) % pcm_format.frame_bytes
        self._partial_frame = piece[whole:]
        return np.concatenate([earlier, self._resampled(pcm_format.mono(piece[:whole]))])

    def flush(self) -> np.ndarray:
        """The samples that the resampler still holds."""
        held = self._resampled(np.zeros(0, np.float32), is_last=True)
        self._resampler, self._partial_frame = None, b""
        return held

    def _resampled(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        if self._format.rate == self.rate:
            return samples
        import soxr

        resampler = self._resampler or soxr.ResampleStream(self._format.rate, self.rate, 1, dtype="float32")
        free_before_exit(resampler)
        self._resampler = resampler
        return resampler.resample_chunk(samples, last=is_last)
