"""Static cepstra from samples."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from asrtk.errors import AsrtkError, UtteranceError
from asrtk.frontend.settings import Cepstra

_FRAMES_AT_ONCE = 256  # keeps the spectra in cache
_ENERGY_FLOOR = 1e-3  # on the int16 scale: below the rounding noise of 16-bit audio
_NARROWBAND_DB = -30


@dataclass(frozen=True)
class Statics:
    vectors: np.ndarray  # [frames, coefficients] float32
    narrowband: bool  # the filters reach well above 4 kHz, and the audio does not


@dataclass(frozen=True)
class _Plan:
    window: np.ndarray
    shift: int
    fft_size: int
    filter_bank: np.ndarray  # [bins, filters + 1]; the last column sums the spectrum
    transform: np.ndarray  # [filters + 1, coefficients]: DCT and lifter, and log energy in c0's place


@functools.cache
def _plan(cepstra: Cepstra) -> _Plan:
    import python_speech_features as psf

    rate, filters = cepstra.sample_rate, cepstra.filters
    if not cepstra.low_hz < cepstra.high_hz <= rate / 2:
        raise AsrtkError(
            f"filters from {cepstra.low_hz:g} to {cepstra.high_hz:g} Hz do not fit {rate} Hz audio"
        )
    if cepstra.coefficients > filters:
        raise AsrtkError(f"{cepstra.coefficients} coefficients need at least as many filters, not {filters}")
    length = round(cepstra.window_ms * rate / 1000)
    fft_size = 1 << (length - 1).bit_length()
    bank = psf.get_filterbanks(filters, fft_size, rate, cepstra.low_hz, cepstra.high_hz)
    if not bank.any(axis=1).all():
        raise AsrtkError(f"{filters} filters leave some empty at {rate} Hz; use fewer, or a longer window")
    angles = np.pi / filters * np.outer(np.arange(filters) + 0.5, np.arange(cepstra.coefficients))
    transform = np.zeros((filters + 1, cepstra.coefficients), np.float32)
    transform[:-1, 1:] = psf.lifter(np.sqrt(2 / filters) * np.cos(angles), cepstra.lifter)[:, 1:]
    transform[-1, 0] = 1
    with_total = np.vstack([bank, np.ones(bank.shape[1])]).T / fft_size
    shift = round(cepstra.shift_ms * rate / 1000)
    return _Plan(
        np.hamming(length).astype(np.float32), shift, fft_size, with_total.astype(np.float32), transform
    )


def _emphasised(blocks: Iterable[np.ndarray], factor: float) -> Iterator[np.ndarray]:
    previous = 0.0
    for block in blocks:
        if len(block):
            result = block.copy()
            result[1:] -= np.float32(factor) * block[:-1]
            result[0] -= factor * previous
            previous = block[-1]
            yield result


def _whole_frames(blocks: Iterable[np.ndarray], length: int, shift: int) -> Iterator[np.ndarray]:
    rest = np.zeros(0, np.float32)
    for block in blocks:
        samples = np.concatenate([rest, block]) if len(rest) else block
        count = max(0, (len(samples) - length) // shift + 1)
        frames = (
            np.ndarray((count, length), np.float32, samples, strides=(4 * shift, 4)) if count else samples[:0]
        )
        for start in range(0, count, _FRAMES_AT_ONCE):
            yield frames[start : start + _FRAMES_AT_ONCE]
        rest = samples[count * shift :]


def _lacks_upper_band(spectrum: np.ndarray, cepstra: Cepstra) -> bool:
    if cepstra.high_hz < 6000:
        return False
    bins_per_hz = 2 * (len(spectrum) - 1) / cepstra.sample_rate
    below, above = (
        spectrum[round(low * bins_per_hz) : round(high * bins_per_hz)].mean()
        for low, high in ((2200, 3200), (4600, 6000))
    )
    return bool(above < below * 10 ** (_NARROWBAND_DB / 10))


def compute_statics(blocks: Iterable[np.ndarray], cepstra: Cepstra) -> Statics:
    """`blocks` are consecutive runs of mono float32 samples on the int16 scale."""
    from scipy.fft import rfft

    plan = _plan(cepstra)
    length = len(plan.window)
    parts, spectrum = [], np.zeros(plan.fft_size // 2 + 1)
    for frames in _whole_frames(_emphasised(blocks, cepstra.preemphasis), length, plan.shift):
        padded = np.zeros((len(frames), plan.fft_size), np.float32)
        np.multiply(frames, plan.window, out=padded[:, :length])
        squares = np.square(rfft(padded).view(np.float32))
        power = squares[:, ::2] + squares[:, 1::2]
        spectrum += power[::4].sum(axis=0)
        parts.append(np.log(np.maximum(power @ plan.filter_bank, _ENERGY_FLOOR)) @ plan.transform)
    if not parts:
        raise UtteranceError("too short", "less than one frame of audio")
    return Statics(np.concatenate(parts), _lacks_upper_band(spectrum, cepstra))
