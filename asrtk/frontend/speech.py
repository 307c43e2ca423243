"""One utterance, ready for a model."""

from dataclasses import dataclass, replace

import numpy as np

from asrtk.base.errors import UtteranceError
from asrtk.frontend.dynamics import finish, removed_mean, sounding_frames
from asrtk.frontend.settings import FrontEnd

SILENT = "silent"  # the reason for skipping a recording of digital silence


@dataclass(frozen=True, eq=False)
class Speech:
    id: str
    speaker: str
    frames: np.ndarray  # [frames, dimension] float32
    frame_seconds: float
    positions: np.ndarray | None = None  # each frame's place in the recording, if digital silence was cut
    mean: np.ndarray | None = None  # the speaker's, if that is all that was taken from the static values
    narrowband: bool = False  # the recording lacks the upper band that the front end expects

    @classmethod
    def from_statics(
        cls, id: str, speaker: str, statics: np.ndarray, front_end: FrontEnd, statistics: np.ndarray
    ) -> "Speech":
        positions = sounding_frames(statics)
        if positions is not None:
            statics = statics[positions]
        if not len(statics):
            raise UtteranceError(SILENT, "the signal is constant throughout")
        by_speaker = front_end.normalisation == "speaker" and not front_end.unit_variance
        mean = removed_mean(front_end, statistics) if by_speaker else None
        return cls(
            id,
            speaker,
            finish(statics, front_end, statistics),
            front_end.cepstra.shift_ms / 1000,
            positions,
            mean,
        )

    def with_mean(self, mean: np.ndarray | None) -> "Speech":
        """As if the speaker's mean had been this one."""
        if mean is None or self.mean is None:
            return self
        frames = self.frames.copy()
        frames[:, : len(mean)] += self.mean - mean
        return replace(self, frames=frames, mean=mean)

    @property
    def frame_count(self) -> int:
        return len(self.frames)

    @property
    def seconds(self) -> float:
        return len(self.frames) * self.frame_seconds

    def times(self, start: int, stop: int) -> tuple[float, float]:
        """The seconds in the recording at which a run of frames starts and ends."""
        if self.positions is not None:
            start, stop = int(self.positions[start]), int(self.positions[stop - 1]) + 1
        return start * self.frame_seconds, stop * self.frame_seconds

    def frames_between(self, start: float, end: float) -> slice:
        bounds = [round(start / self.frame_seconds), round(end / self.frame_seconds)]
        if self.positions is not None:
            bounds = np.searchsorted(self.positions, bounds).tolist()
        return slice(*bounds)


def loud_frames(speech: Speech, front_end: FrontEnd) -> np.ndarray:
    """Whether each frame is in the louder half of the energy's range."""
    energy = speech.frames[:, front_end.cepstra.energy_column]
    return energy >= np.quantile(energy, [0.05, 0.95]).mean()
