"""What can be wrong with a take, and which of two takes is the worse."""

from typing import NamedTuple

import numpy as np

from asrtk.workflows.enrol.messages import without_options

# Shares of full scale. The loudest twentieth of a quiet speaker's frames still reaches ten times the first.
_SILENT, _CLIPPED = 0.002, 0.99
_LEAST_RANGE = 3.0  # of the loud frames over the quiet ones; steady noise has about 1.3
_MOST_CLIPPED_SHARE = 0.001
_FRAME_SECONDS = 0.025


class Fault(NamedTuple):
    gravity: int  # of two takes, the graver is the worse
    warning: str


CLIPPING = Fault(1, "This is too loud, and clips. Move back from the microphone, and record it again.")
MISREADING = Fault(2, "This does not sound like the sentence. Listen to it, or record it again.")
SILENCE = Fault(3, "This sounds like silence. Check the microphone, and record it again.")


def unusable(cause: object) -> Fault:
    return Fault(4, f"This take cannot be used: {without_options(str(cause))}.")


def sound_fault(samples: np.ndarray, rate: int) -> Fault | None:
    """`samples` are 16-bit, and at least a frame."""
    scaled, size = samples / 32768, round(_FRAME_SECONDS * rate)
    quiet, loud = np.percentile(scaled[: len(scaled) // size * size].reshape(-1, size).std(axis=1), [5, 95])
    if np.mean(np.abs(scaled) > _CLIPPED) > _MOST_CLIPPED_SHARE:
        return CLIPPING
    if loud < max(_SILENT, _LEAST_RANGE * quiet):
        return SILENCE
    return None
