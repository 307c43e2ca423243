"""What Whisper's encoder is given: a spectrogram, and the positions of its 30 seconds that are computed.

The model needs its padding: cut off, it hears nonsense. But the padding's frames differ only in position,
so a few can stand for the others, each with their number as its weight in every attention's softmax.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

RATE = 16000
FRAME_SAMPLES = 320  # of the encoder, which halves the spectrogram's rate
POSITIONS = 1500
THINNING = 24  # frames of padding that one frame stands for
_FFT, _HOP = 400, 160
_MARGIN_FRAMES = 15  # of padding, kept whole after the speech
_FEWEST_FRAMES = 150  # kept whole; with fewer, the thinned padding drowns the speech
_FULL_SCALE = 32768
_HANN = np.hanning(_FFT + 1)[:-1].astype(np.float32)


class Window(NamedTuple):
    spectrogram: np.ndarray  # [twice the frames, bands]; its last frames are padding, unless it is full
    sources: np.ndarray  # for each state, the frame of the convolutions' output that it starts from
    positions: np.ndarray  # for each state
    log_weights: np.ndarray  # for each state, of the number of frames that it stands for
    speech_frames: int  # the states that come first, and hold the samples


@functools.cache
def _mel_filters(bands: int) -> np.ndarray:
    """Slaney's: triangles of equal area, spaced evenly to 1 kHz and by a constant ratio above."""
    knee, log_step = 15, np.log(6.4) / 27
    mels = np.linspace(0, knee + np.log(RATE / 2000) / log_step, bands + 2)
    edges = np.where(mels < knee, mels * 1000 / knee, 1000 * np.exp(log_step * (mels - knee)))
    hertz = np.fft.rfftfreq(_FFT, 1 / RATE)[:, None]
    low, middle, high = edges[:-2], edges[1:-1], edges[2:]
    triangles = np.minimum((hertz - low) / (middle - low), (high - hertz) / (high - middle)).clip(0)
    return (triangles * 2 / (high - low)).astype(np.float32)


def log_mel(samples: np.ndarray, frames: int, bands: int) -> np.ndarray:
    """Of samples on the int16 scale, followed by silence, as OpenAI computes it."""
    padded = np.zeros(frames * _HOP, np.float32)
    padded[: len(samples)] = samples[: len(padded)] / _FULL_SCALE
    pieces = sliding_window_view(np.pad(padded, _FFT // 2, "reflect"), _FFT)[::_HOP][:frames]
    spectra = np.fft.rfft(pieces * _HANN)
    logs = np.log10(((spectra.real**2 + spectra.imag**2) @ _mel_filters(bands)).clip(1e-10))
    return (logs.clip(logs.max() - 8) + 4) / 4


def window_of(samples: np.ndarray, bands: int, thinning: int = THINNING, phase: float = 0.5) -> Window:
    """A `thinning` of 1 gives the plain window. `phase` places each kept frame among those it stands for."""
    speech = min(-(-len(samples) // FRAME_SAMPLES), POSITIONS)
    whole = min(max(speech + _MARGIN_FRAMES, _FEWEST_FRAMES), POSITIONS)
    starts = np.append(np.arange(whole), np.arange(whole, POSITIONS, thinning))
    counts = np.diff(starts, append=POSITIONS)
    positions = starts + (phase * counts).astype(int)
    # Padding gives the same output everywhere, but in the last frame, which the convolutions see end.
    frames = min(speech + 6, POSITIONS)
    sources = np.where(positions == POSITIONS - 1, frames - 1, np.minimum(positions, max(frames - 2, 0)))
    return Window(log_mel(samples, 2 * frames, bands), sources, positions, np.log(counts, dtype="f4"), speech)
