"""Simulated channels of 300-3,400 Hz: a telephone line with noise, and a plain filter."""

import hashlib
import io

import numpy as np
import soundfile
import soxr
from scipy import signal

RATE = 8000
SNR_DB = 20.0
BAND_PASS = signal.butter(6, (300, 3400), "bandpass", fs=RATE, output="sos")


def transmit(samples: np.ndarray, rate: int, utterance_id: str) -> bytes:
    """The 8 kHz mu-law WAV file that leaves the line. The id seeds the white noise, so reruns agree."""
    speech = signal.sosfilt(BAND_PASS, soxr.resample(samples, rate, RATE))
    seed = int.from_bytes(hashlib.sha256(utterance_id.encode()).digest()[:4], "big")
    # RandomState, unlike Generator, promises the same numbers in every NumPy version.
    noise = np.random.RandomState(seed).standard_normal(len(speech))
    received = speech + noise * np.sqrt(np.mean(speech**2) / np.mean(noise**2)) * 10 ** (-SNR_DB / 20)
    # Filtering can push loud speech past full scale, where it would clip.
    received /= max(1.0, np.abs(received).max())
    return _wav(received, RATE, "ULAW")


def narrow(samples: np.ndarray, rate: int) -> bytes:
    """The WAV file that `sox gain -6 highpass 300 lowpass 3400` makes, without its random dither."""
    filters = [
        signal.butter(2, hz, kind, fs=rate, output="sos") for hz, kind in ((300, "high"), (3400, "low"))
    ]
    return _wav(signal.sosfilt(np.vstack(filters), samples * 10 ** (-6 / 20)).clip(-1, 1), rate, "PCM_16")


def _wav(samples: np.ndarray, rate: int, subtype: str) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.round(samples * 32767).astype(np.int16), rate, subtype=subtype, format="WAV")
    return file.getvalue()
