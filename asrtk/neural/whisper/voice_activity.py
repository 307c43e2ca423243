"""Where someone speaks, by Silero's detector."""

import functools
from collections import deque
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asrtk.base.errors import AsrtkError

RATE = 16000
_STEP, _CONTEXT = 512, 64  # samples that the detector judges at a time, and those it sees before them
_STEP_SECONDS = _STEP / RATE
# Lower than Silero's own 0.5 and 0.35: speech that is missed here is lost, while noise only costs time.
_STARTS_AT, _ENDS_BELOW = 0.25, 0.1
_LIVE_STARTS_AT, _LIVE_ENDS_BELOW = 0.35, 0.25  # live, noise also delays the end of a sentence
_SHORTEST_PAUSE = 0.25  # seconds
_TOO_SHORT_TO_JUDGE = 0.7  # seconds; the detector misses some single words that are cut so close
# The detector misses faint speech, so each second or so is brought to this level first.
_LEVEL, _LEVEL_SECONDS = 0.1, 0.6
_FAINTEST = 2.0  # root mean square, on the int16 scale; what lossy codecs make of silence stays below it


class Stretch(NamedTuple):
    """In seconds."""

    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


@functools.cache
def _detector() -> Any:
    """Its weights ship in faster-whisper. Importing that would import PyTorch, which takes seconds."""
    import onnxruntime

    package = find_spec("faster_whisper")
    assert package is not None and package.origin is not None
    weights = sorted(Path(package.origin).parent.glob("assets/silero_vad_v*.onnx"))
    if not weights:
        raise AsrtkError("this faster-whisper lacks Silero's speech detector; install version 1.2.1 or later")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(weights[-1], options, ["CPUExecutionProvider"])


def _speech_probabilities(samples: np.ndarray) -> np.ndarray:
    steps = np.pad(samples, (0, -len(samples) % _STEP), "edge").reshape(-1, _STEP)
    steps = steps - steps.mean(axis=1, keepdims=True)
    loudness = np.sqrt(np.square(steps).mean(axis=1))
    if loudness.max(initial=0) < _FAINTEST:
        return np.zeros(len(steps))
    reach = round(_LEVEL_SECONDS / _STEP_SECONDS)
    nearby_peak = sliding_window_view(np.pad(loudness, reach), 2 * reach + 1).max(axis=1)
    levelled = steps * (_LEVEL / nearby_peak.clip(_FAINTEST))[:, None]
    context = np.vstack([np.zeros(_CONTEXT), levelled[:-1, -_CONTEXT:]])
    state = np.zeros((1, 1, 128), np.float32)
    inputs = {"input": np.hstack([context, levelled], dtype=np.float32), "h": state, "c": state}
    return _detector().run(None, inputs)[0].ravel() * (nearby_peak >= _FAINTEST)


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def speech_stretches(samples: np.ndarray) -> list[Stretch]:
    """`samples` are at 16 kHz, on the int16 scale."""
    probabilities, seconds = _speech_probabilities(samples), len(samples) / RATE
    if seconds < _TOO_SHORT_TO_JUDGE and probabilities.any():
        return [Stretch(0, seconds)]
    stretches: list[Stretch] = []
    for first, stop in runs(probabilities >= _ENDS_BELOW):
        if probabilities[first:stop].max() < _STARTS_AT:
            continue
        start, end = first * _STEP_SECONDS, min(stop * _STEP_SECONDS, seconds)
        if stretches and start - stretches[-1].end < _SHORTEST_PAUSE:
            start = stretches.pop().start
        stretches.append(Stretch(start, end))
    return stretches


class LiveDetector:
    """Says whether each next 512 samples, from -1 to 1, are speech. It cannot look ahead."""

    def __init__(self) -> None:
        self._loudness: deque[float] = deque(maxlen=round(2 * _LEVEL_SECONDS / _STEP_SECONDS))
        self._context = np.zeros(_CONTEXT, np.float32)
        self._state = [np.zeros((1, 1, 128), np.float32)] * 2
        self._is_speech = False

    def __call__(self, step: np.ndarray) -> bool:
        step = (step - step.mean()) * 32768
        self._loudness.append(float(step.std()))
        levelled = step * (_LEVEL / max(*self._loudness, _FAINTEST))
        inputs = {"input": np.hstack([self._context, levelled], dtype=np.float32)[None]}
        probability, *self._state = _detector().run(None, inputs | dict(zip("hc", self._state, strict=True)))
        self._context = levelled[-_CONTEXT:]
        threshold = _LIVE_ENDS_BELOW if self._is_speech else _LIVE_STARTS_AT
        self._is_speech = probability.item() >= threshold and max(self._loudness) >= _FAINTEST
        return self._is_speech
