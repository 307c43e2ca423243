"""Finding where each sentence of live audio starts and ends."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from asrtk.base.settings import setting

DETECTOR_RATE, DETECTOR_STEP = 16000, 512
STEP_SECONDS = DETECTOR_STEP / DETECTOR_RATE
# Says whether the next step of samples, from -1 to 1, is speech. It remembers the steps before.
Detector = Callable[[np.ndarray], bool]


def _steps(seconds: float) -> int:
    return round(seconds / STEP_SECONDS)


_LEAD, _TAIL = _steps(0.4), _steps(0.22)  # kept before and after the speech
_SHORTEST_SPEECH = _steps(0.1)  # less is a click
_LONG = _steps(12)  # a sentence this long ends at any pause that fills its tail
_LONGEST = _steps(25)  # within Whisper's window
_CUT_WIDTH = _steps(0.15)  # of the quiet place at which the longest is cut

_BAND_EDGES = np.array([150, 400, 700, 1100, 1600, 2300, 3100, 3900]) * DETECTOR_STEP // DETECTOR_RATE
_NOISE_MEMORY, _NOISE_QUANTILE = _steps(4), 0.15
_STARTS_DB, _ENDS_DB = 8.0, 5.0  # above the noise, on average over the bands
_MOST_DB_BELOW_PEAK = 35.0  # in a quiet room, breaths and echoes would pass for speech
_DIGITAL_SILENCE = 0.25 / 32768  # root mean square


@dataclass(frozen=True)
class EndpointOptions:
    pause: float = setting(0.6, "The seconds of silence that end a sentence.", minimum=0.25, maximum=10)
    detector: str | None = setting(
        None,
        "What tells speech from silence: Silero's network, or the `energy` above the noise. Automatic: "
        "`silero` if the neural extra is installed.",
        choices=("silero", "energy"),
    )


class EnergyDetector:
    """Speech is what stands out from the noise of the last seconds, band by band, at any level."""

    def __init__(self) -> None:
        self._window = np.hanning(DETECTOR_STEP)
        self._recent_bands: deque[np.ndarray] = deque(maxlen=_NOISE_MEMORY)
        self._is_speech = False

    def __call__(self, step: np.ndarray) -> bool:
        if step.std() < _DIGITAL_SILENCE:  # it says nothing of the room's noise
            self._is_speech = False
            return False
        power = np.square(np.abs(np.fft.rfft((step - step.mean()) * self._window)))
        bands = np.add.reduceat(power, _BAND_EDGES)[:-1] + 1e-12
        self._recent_bands.append(bands)
        recent = np.array(self._recent_bands)
        noise = np.sort(recent, axis=0)[int(_NOISE_QUANTILE * len(recent))]
        above_noise = 10 * np.log10((bands / noise).mean())
        below_peak = 10 * np.log10(recent.sum(axis=1).max() / bands.sum())
        threshold = _ENDS_DB if self._is_speech else _STARTS_DB
        self._is_speech = bool(above_noise > threshold and below_peak < _MOST_DB_BELOW_PEAK)
        return self._is_speech


@dataclass(frozen=True, eq=False)
class Sentence:
    samples: np.ndarray
    start: float  # in seconds from the start of the audio
    is_final: bool  # otherwise a pause has begun, and these are its samples if that lasts


class SentenceCutter:
    """Holds one sentence at most. `rate` is a multiple of the detector's."""

    def __init__(self, detector: Detector, rate: int, pause: float) -> None:
        self._detector, self._pause = detector, max(_steps(pause), _TAIL + 1)
        self._step_samples = DETECTOR_STEP * rate // DETECTOR_RATE
        self._partial_step = np.zeros(0, np.float32)
        self._held: list[np.ndarray] = []
        self._speech_at: list[int] = []  # the held steps that are speech
        self._steps_passed = 0

    def add(self, samples: np.ndarray) -> Iterator[Sentence]:
        samples = np.concatenate([self._partial_step, samples])
        whole = len(samples) - len(samples) % self._step_samples
        self._partial_step = samples[whole:]
        for step in samples[:whole].reshape(-1, self._step_samples):
            if self._detector(step.reshape(DETECTOR_STEP, -1).mean(axis=1)):
                self._speech_at.append(len(self._held))
            self._held.append(step)
            yield from self._after_step()

    def finish(self) -> Iterator[Sentence]:
        """The sentence that the end of the audio interrupts."""
        if self._speech_at:
            self._held.append(self._partial_step)
            yield from self._cut(min(self._speech_at[-1] + 1 + _TAIL, len(self._held)))

    def _after_step(self) -> Iterator[Sentence]:
        held = len(self._held)
        if not self._speech_at:
            self._drop(max(held - _LEAD, 0))
            return
        silence = held - 1 - self._speech_at[-1]
        if silence >= (_TAIL if held >= _LONG else self._pause):
            yield from self._cut(held - silence + _TAIL)
        elif held >= _LONGEST:
            yield from self._cut(self._quietest_late_step())
        elif silence == _TAIL:
            yield from self._sentence(held, is_final=False)

    def _quietest_late_step(self) -> int:
        first = len(self._held) // 2
        energy = np.square(self._held[first:]).mean(axis=1)
        return first + int(np.convolve(energy, np.ones(_CUT_WIDTH), "valid").argmin()) + _CUT_WIDTH // 2

    def _sentence(self, stop: int, is_final: bool) -> Iterator[Sentence]:
        if sum(at < stop for at in self._speech_at) >= _SHORTEST_SPEECH:
            yield Sentence(np.concatenate(self._held[:stop]), self._steps_passed * STEP_SECONDS, is_final)

    def _cut(self, stop: int) -> Iterator[Sentence]:
        yield from self._sentence(stop, is_final=True)
        self._drop(stop)

    def _drop(self, count: int) -> None:
        del self._held[:count]
        self._speech_at = [at - count for at in self._speech_at if at >= count]
        self._steps_passed += count
