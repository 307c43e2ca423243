"""Static cepstra from samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import UtteranceError
from asrtk.frontend.presets import Plan, plan_for
from asrtk.frontend.settings import Cepstra

_FRAMES_AT_ONCE = 256  # keeps the spectra in cache
_NARROWBAND_DB = -30


@dataclass(frozen=True)
class Statics:
    vectors: np.ndarray  # [frames, coefficients] float32
    narrowband: bool  # the filters reach well above 4 kHz, and the audio does not


def _emphasised(blocks: Iterable[np.ndarray], factor: np.floating) -> Iterator[np.ndarray]:
    previous = 0.0
    for block in blocks:
        if len(block):
            result = block.astype(factor.dtype)
            result[1:] -= factor * block[:-1]
            result[0] -= factor * previous
            previous = block[-1]
            yield result


def _mirrored(blocks: Iterable[np.ndarray], length: int, shift: int) -> Iterator[np.ndarray]:
    """Extend both ends by reflection, so that frames are centred on multiples of the shift plus a half."""
    before, pending, total, started = max(length // 2 - shift // 2, 0), np.zeros(0, np.float32), 0, False
    for block in blocks:
        pending, total = np.concatenate([pending, block]), total + len(block)
        if len(pending) >= 2 * length:
            yield np.pad(pending, (0 if started else before, 0), "symmetric")[:-length]
            pending, started = pending[-length:], True
    if frames := (total + shift // 2) // shift:
        after = max((frames - 1) * shift + length - before - total, 0)
        yield np.pad(pending, (0 if started else before, after), "symmetric")


def _framed(blocks: Iterable[np.ndarray], length: int, shift: int, pad_last: bool) -> Iterator[np.ndarray]:
    rest, total, to_skip = np.zeros(0, np.float32), 0, 0
    for block in blocks:
        # A shift longer than the window can reach past a block's end.
        block, to_skip = block[to_skip:], max(to_skip - len(block), 0)
        samples = np.concatenate([rest, block]) if len(rest) else np.ascontiguousarray(block)
        count, size = max(0, (len(samples) - length) // shift + 1), samples.itemsize
        for start in range(0, count, _FRAMES_AT_ONCE):
            shape = (min(count - start, _FRAMES_AT_ONCE), length)
            yield np.ndarray(shape, samples.dtype, samples, start * shift * size, (size * shift, size))
        rest, total, to_skip = (
            samples[count * shift :],
            total + count,
            to_skip + max(count * shift - len(samples), 0),
        )
    if pad_last and total and len(rest):
        yield np.pad(rest, (0, length - len(rest)))[None]


def _frames(blocks: Iterable[np.ndarray], cepstra: Cepstra, plan: Plan) -> Iterator[np.ndarray]:
    length = len(plan.window)
    if cepstra.style in ("asrtk", "sphinx"):
        blocks = _emphasised(blocks, plan.window.dtype.type(np.float32(cepstra.preemphasis)))
    if cepstra.centred_frames:
        blocks = _mirrored(blocks, length, plan.shift)
    for frames in _framed(blocks, length, plan.shift, pad_last=cepstra.style == "sphinx"):
        yield frames - frames.mean(axis=1, keepdims=True, dtype=np.float64) if cepstra.remove_dc else frames


def _windowed(frames: np.ndarray, cepstra: Cepstra, plan: Plan) -> np.ndarray:
    padded = np.zeros((len(frames), plan.fft_size), plan.window.dtype)
    if cepstra.style in ("htk", "kaldi"):  # these emphasise each frame alone
        frames = frames - np.float64(cepstra.preemphasis) * np.hstack([frames[:, :1], frames[:, :-1]])
    np.multiply(frames, plan.window, out=padded[:, : len(plan.window)])
    return padded


def _log_energy(frames: np.ndarray, cepstra: Cepstra) -> np.ndarray:
    floor = max(cepstra.energy_floor, float(np.finfo(np.float32).eps))
    return np.log(np.maximum(np.square(frames, dtype=np.float64).sum(axis=1), floor))


def _scaled_about_peak(log_energy: np.ndarray, cepstra: Cepstra) -> np.ndarray:
    depth = np.minimum(log_energy.max() - log_energy, cepstra.energy_range_db * np.log(10) / 10)
    return 1 - cepstra.energy_scale * depth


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
    plan, remover = plan_for(cepstra), None
    if cepstra.remove_noise:
        from asrtk.frontend._noise import NoiseRemover

        remover = NoiseRemover(cepstra.filters)
    parts, spectrum = [], np.zeros(plan.fft_size // 2 + 1)
    for frames in _frames(blocks, cepstra, plan):
        windowed = _windowed(frames, cepstra, plan)
        # Without a scale of its own, NumPy works in double precision, and takes seven times as long.
        squares = np.square(np.fft.rfft(windowed, norm="forward").view(windowed.dtype))
        power = (squares[:, ::2] + squares[:, 1::2]) * plan.fft_size**2
        spectrum += power[::4].sum(axis=0)
        energies = (power if cepstra.power_spectrum else np.sqrt(power)) @ plan.filter_bank
        if remover is not None:
            remover.apply(energies)
        floored = energies + plan.floor if cepstra.style == "sphinx" else np.maximum(energies, plan.floor)
        vectors = np.log(floored) @ plan.transform
        if cepstra.style != "asrtk" and cepstra.energy != "none":
            measured = frames if cepstra.energy == "raw" else windowed
            vectors[:, cepstra.energy_column] = _log_energy(measured, cepstra)
        parts.append(vectors.astype(np.float32, copy=False))
    if not parts:
        raise UtteranceError("too short", "less than one frame of audio")
    vectors = np.concatenate(parts)
    if cepstra.energy_scale:
        vectors[:, cepstra.energy_column] = _scaled_about_peak(vectors[:, cepstra.energy_column], cepstra)
    return Statics(vectors, _lacks_upper_band(spectrum, cepstra))
