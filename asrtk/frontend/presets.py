"""Each style's frame sizes, filter bank and cosine transform."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.frontend.settings import Cepstra

WINDOWS: dict[str, Callable[[int], np.ndarray]] = {
    "hamming": np.hamming,
    "hanning": np.hanning,
    "blackman": np.blackman,
    "rectangular": np.ones,
    "povey": lambda length: np.hanning(length) ** 0.85,
    "sine": lambda length: np.sin(np.linspace(0, np.pi, length)),
}
# Of filter energies on the int16 scale. Ours lies below the rounding noise of 16-bit audio.
_FLOORS = {"asrtk": 1e-3, "sphinx": 1e-4, "htk": 1.0, "kaldi": float(np.finfo(np.float32).eps)}
_MAX_FFT_POINTS = 1 << 16
_MAX_FILTERS = 512
_HTK_TICKS_PER_SECOND = 10**7


@dataclass(frozen=True)
class Plan:
    window: np.ndarray  # its type sets the precision of the whole computation
    shift: int
    fft_size: int
    filter_bank: np.ndarray  # [bins, filters]; in our style a last column sums the spectrum
    floor: float
    transform: np.ndarray  # [columns of the bank, coefficients]: DCT and lifter


def _mel(hz: np.ndarray | float) -> np.ndarray:
    return np.log1p(np.asarray(hz) / 700)  # the toolkits' scale factors cancel


def band_centres(cepstra: Cepstra) -> np.ndarray:
    """In Hz."""
    return 700 * np.expm1(np.linspace(_mel(cepstra.low_hz), _mel(cepstra.high_hz), cepstra.filters + 2))[1:-1]


def _triangles(points: np.ndarray, edges: np.ndarray, step: int = 1) -> np.ndarray:
    """[filters, points]"""
    left, centre, right = edges[: -2 * step, None], edges[step:-step, None], edges[2 * step :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(np.fmin((points - left) / (centre - left), (right - points) / (right - centre)), 0)


def _native_bank(cepstra: Cepstra, fft_size: int) -> np.ndarray:
    from python_speech_features import get_filterbanks

    bank = get_filterbanks(cepstra.filters, fft_size, cepstra.sample_rate, cepstra.low_hz, cepstra.high_hz)
    return np.vstack([bank, np.ones(bank.shape[1])]) / fft_size


def _sphinx_bank(cepstra: Cepstra, fft_size: int) -> np.ndarray:
    """Triangles that are straight in Hz."""
    low, high, step = _mel(cepstra.low_hz), _mel(cepstra.high_hz), 1 + cepstra.double_bandwidth
    places = np.arange(1 - step, cepstra.filters + 1 + step) / (cepstra.filters + 1)
    edges, bin_hz = 700 * np.expm1(low + places * (high - low)), cepstra.sample_rate / fft_size
    if cepstra.round_filters:
        edges = np.floor(edges / bin_hz + 0.5) * bin_hz
    bank = _triangles(np.arange(fft_size // 2 + 1) * bin_hz, edges, step)
    bank[:, -1] = 0
    widths = np.maximum(edges[2 * step :] - edges[: -2 * step], 1e-9)
    return bank * 2 / widths[:, None] if cepstra.unit_area else bank


def _mel_bank(cepstra: Cepstra, fft_size: int) -> np.ndarray:
    """HTK's and Kaldi's triangles, which are straight in mels."""
    rate, high_hz = float(cepstra.sample_rate), cepstra.high_hz
    if cepstra.style == "htk":
        rate = _HTK_TICKS_PER_SECOND / (
            _HTK_TICKS_PER_SECOND // cepstra.sample_rate
        )  # it cuts the period short
        high_hz = rate / 2 if high_hz == cepstra.sample_rate / 2 else high_hz
    bin_hz, bins = rate / fft_size, np.arange(fft_size // 2 + 1)
    edges = np.linspace(_mel(cepstra.low_hz), _mel(high_hz), cepstra.filters + 2)
    used = bins < fft_size // 2
    if cepstra.style == "htk":
        used &= (bins >= int(cepstra.low_hz / bin_hz + 1.5)) & (bins < int(high_hz / bin_hz + 0.5))
    return _triangles(_mel(bins * bin_hz), edges) * used


def _cosines(cepstra: Cepstra, count: int) -> np.ndarray:
    """[filters, count], from c0, liftered."""
    filters, orders = cepstra.filters, np.arange(count)
    basis = np.cos(np.pi / filters * np.outer(np.arange(filters) + 0.5, orders))
    if cepstra.transform == "legacy":
        basis[0] /= 2
        basis /= filters
    else:
        basis *= np.sqrt(2 / filters)
        if cepstra.transform == "dct":
            basis[:, 0] /= np.sqrt(2)
    if cepstra.lifter <= 0:
        return basis
    height = cepstra.lifter // 2 if cepstra.style == "sphinx" else cepstra.lifter / 2
    return basis * (1 + height * np.sin(np.pi * orders / cepstra.lifter))


def _transform(cepstra: Cepstra) -> np.ndarray:
    """The column of the log energy is left at zero, except in our style, whose bank supplies it."""
    has_energy = cepstra.energy != "none"
    if cepstra.transform == "none":
        return np.eye(cepstra.filters, cepstra.coefficients)
    orders = cepstra.coefficients - has_energy + (not cepstra.c0)
    if orders > cepstra.filters:
        raise AsrtkError(f"{orders} coefficients need at least as many filters, not {cepstra.filters}")
    basis = _cosines(cepstra, orders)
    c0, energy = basis[:, : int(cepstra.c0)], np.zeros((cepstra.filters, int(has_energy)))
    transform = np.hstack(
        [basis[:, 1:], c0, energy] if cepstra.style == "htk" else [energy, c0, basis[:, 1:]]
    )
    return np.vstack([transform, np.eye(1, orders)]) if cepstra.style == "asrtk" else transform


def _samples(milliseconds: float, cepstra: Cepstra) -> int:
    exact = milliseconds * cepstra.sample_rate / 1000
    if cepstra.style == "asrtk":
        return round(exact)
    return int(exact + (0.5 if cepstra.style == "sphinx" else 1e-6))


def _require_known(cepstra: Cepstra) -> None:
    if cepstra.transform not in ("dct", "htk", "legacy", "none"):
        raise AsrtkError(
            f"{cepstra.transform.upper()} features cannot be made from audio here. Make them with the "
            f"model's own toolkit, and read them with `asrtk import {cepstra.style}`"
        )
    if cepstra.lacks_only_rate:
        raise AsrtkError(
            "features cannot be made from audio, because the imported files did not give the sample rate. "
            "Import them again with `sample_rate=` HZ"
        )
    if cepstra.unknown:
        file = {"kaldi": "mfcc.conf", "htk": "HCopy configuration", "sphinx": "feat.params"}[cepstra.style]
        raise AsrtkError(
            "features cannot be made from audio, because the imported files did not give the front end's "
            f"settings (sample rate, window, filters). Import them again with `front_end=` and their {file}, "
            "or import features that the toolkit made"
        )


@functools.cache
def plan_for(cepstra: Cepstra) -> Plan:
    _require_known(cepstra)
    rate, filters = cepstra.sample_rate, cepstra.filters
    if not 0 <= cepstra.low_hz < cepstra.high_hz <= rate / 2:
        raise AsrtkError(
            f"filters from {cepstra.low_hz:g} to {cepstra.high_hz:g} Hz do not fit {rate} Hz audio"
        )
    length, shift = _samples(cepstra.window_ms, cepstra), _samples(cepstra.shift_ms, cepstra)
    fft_size = cepstra.fft_size or 1 << (length - 1).bit_length()
    if not (2 <= length <= fft_size <= _MAX_FFT_POINTS and shift >= 1):
        raise AsrtkError(f"frames of {length} samples every {shift} do not fit an FFT of {fft_size} points")
    if not 1 <= filters <= _MAX_FILTERS or cepstra.coefficients < 1:
        raise AsrtkError(f"{cepstra.coefficients} coefficients cannot be made from {filters} filters")
    transform = _transform(cepstra)
    bank = {"asrtk": _native_bank, "sphinx": _sphinx_bank}.get(cepstra.style, _mel_bank)(cepstra, fft_size)
    if not bank.any(axis=1).all():
        raise AsrtkError(f"{filters} filters leave some empty at {rate} Hz; use fewer, or a longer window")
    # Noise removal has thresholds, which single precision would now and then cross on the other side.
    dtype = np.float32 if cepstra.style == "asrtk" else np.float64
    window = WINDOWS[cepstra.window](length).astype(dtype)
    return Plan(
        window, shift, fft_size, bank.T.astype(dtype), _FLOORS[cepstra.style], transform.astype(dtype)
    )
