"""What can be wrong with a take, and the faults that its sound alone shows."""

from typing import NamedTuple

import numpy as np

from asrtk.workflows.enrol.messages import without_options

_SILENT = 0.002  # of full scale; a quiet speaker's loudest frames still reach ten times this
_FLAT_TOP = 0.99  # of the peak
_LEAST_RANGE = 3.0  # of the loud frames over the quiet ones; steady noise has about 1.3
_MOST_CLIPPED_SHARE = 0.001
_FRAME_SECONDS = 0.025


class Fault(NamedTuple):
    name: str  # for the list of sentences
    warning: str
    may_be_kept: bool = True  # if the person says so


CLIPPING = Fault(
    "too loud", "This is too loud, and clips. Move back from the microphone, and record it again."
)
PART_READ = Fault(
    "part is missing", "Part of the sentence seems to be missing. Listen to it, or record it again."
)
MISREADING = Fault("misread", "This does not sound like the sentence. Listen to it, or record it again.")
NOISE = Fault("noisy", "This sounds like silence or steady noise. Check the microphone, and record it again.")
SILENCE = Fault("silent", "This sounds like silence. Check the microphone, and record it again.", False)


def unusable(cause: object) -> Fault:
    return Fault("unusable", f"This take cannot be used: {without_options(str(cause))}.", False)


def _levels(samples: np.ndarray, rate: int) -> np.ndarray:
    size = min(round(_FRAME_SECONDS * rate), len(samples))
    return (samples[: len(samples) // size * size] / 32768).reshape(-1, size).std(axis=1)


def speech_seconds(samples: np.ndarray, rate: int) -> float:
    """The time spent within 20 dB of the loud frames, and clear of the noise."""
    levels = _levels(samples, rate)
    quiet, loud = np.percentile(levels, [5, 98])
    return _FRAME_SECONDS * int(np.sum(levels > max(loud / 10, 2 * quiet)))


def _clips(samples: np.ndarray) -> bool:
    """Samples of speech thin out towards the peak. Clipped ones pile up there, at whatever level.

    Resampling makes a flat top ripple, so wide bands are compared as well.
    """
    sizes = np.abs(samples / 32768)
    peak, most = sizes.max(), _MOST_CLIPPED_SHARE * len(sizes)
    below, at_peak = np.histogram(sizes, peak * np.array([0.6, 0.8, 1]))[0]
    return bool(np.sum(sizes > _FLAT_TOP * peak) > most or at_peak > max(below, most))


def sound_fault(samples: np.ndarray, rate: int) -> Fault | None:
    """`samples` are 16-bit."""
    quiet, loud = np.percentile(_levels(samples, rate), [5, 98]) if len(samples) else (0, 0)
    if loud < _SILENT:
        return SILENCE
    if loud < _LEAST_RANGE * quiet:
        return NOISE
    return CLIPPING if _clips(samples) else None
