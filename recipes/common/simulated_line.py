"""A simulated telephone line: 300-3,400 Hz, white noise at 20 dB SNR, 8 kHz mu-law."""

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
    """Return the WAV file that leaves the line. The id seeds the noise, so reruns agree."""
    speech = signal.sosfilt(BAND_PASS, soxr.resample(samples, rate, RATE))
    seed = int.from_bytes(hashlib.sha256(utterance_id.encode()).digest()[:4], "big")
    # RandomState, unlike Generator, promises the same numbers in every NumPy version.
    noise = np.random.RandomState(seed).standard_normal(len(speech))
    received = speech + noise * np.sqrt(np.mean(speech**2) / np.mean(noise**2)) * 10 ** (-SNR_DB / 20)
    # Filtering can push loud speech past full scale, where it would clip.
    received /= max(1.0, np.abs(received).max())
    file = io.BytesIO()
    soundfile.write(file, np.round(received * 32767).astype(np.int16), RATE, subtype="ULAW", format="WAV")
    return file.getvalue()
