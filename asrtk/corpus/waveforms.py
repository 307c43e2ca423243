"""Utterances for the models that hear samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Utterances
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.samples import audio_blocks, duration

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

_PAUSE_SECONDS = 0.4


@dataclass(frozen=True)
class Waveform:
    """Its samples are read piece by piece, so that a long recording needs no more memory than a short one."""

    id: str
    recording: Recording
    rate: int
    hop: int  # samples a frame
    seconds: float

    @property
    def frame_count(self) -> int:
        return math.ceil(round(self.seconds * self.rate) / self.hop)

    def times(self, start: int, stop: int) -> tuple[float, float]:
        return start * self.hop / self.rate, min(stop * self.hop / self.rate, self.seconds)

    def frame_at(self, seconds: float) -> int:
        return min(round(seconds * self.rate / self.hop), self.frame_count)

    def frames_between(self, start: float, end: float) -> slice:
        return slice(self.frame_at(start), self.frame_at(end))

    def pieces(self, longest: float, overlap: float = 0.0) -> Iterator[tuple[int, np.ndarray, slice]]:
        """Cut in the quietest place of each stretch's later half.

        Yields the first frame, the samples with `overlap` seconds more on each side, and which frames of
        those are not overlap.
        """
        longest_frames, overlap_frames = (
            int(seconds * self.rate / self.hop) for seconds in (longest, overlap)
        )
        pending, first_frame, lead_in_frames = np.zeros(0, np.float32), 0, 0
        for block in audio_blocks(self.recording, self.rate):
            pending = np.concatenate([pending, block])
            while len(pending) > longest_frames * self.hop:
                cut = self._quietest(
                    self._energy(pending), longest_frames // 2, longest_frames - overlap_frames
                )
                yield first_frame, pending[: (cut + overlap_frames) * self.hop], slice(lead_in_frames, cut)
                pending, first_frame, lead_in_frames = (
                    pending[(cut - overlap_frames) * self.hop :],
                    first_frame + cut - lead_in_frames,
                    overlap_frames,
                )
        yield first_frame, pending, slice(lead_in_frames, math.ceil(len(pending) / self.hop))

    def _energy(self, samples: np.ndarray) -> np.ndarray:
        return np.square(samples[: len(samples) // self.hop * self.hop]).reshape(-1, self.hop).mean(axis=1)

    def _quietest(self, energy: np.ndarray, first: int, stop: int) -> int:
        width = round(_PAUSE_SECONDS * self.rate / self.hop)
        # The last of equally quiet places, to keep the pieces few.
        smoothed = np.convolve(energy[first:stop], np.ones(width), "valid")
        return int(first + len(smoothed) - 1 - smoothed[::-1].argmin() + width // 2)


class Waveforms(Utterances):
    def __init__(self, data: "DataDir", rate: int, hop: int) -> None:
        ids, speakers = (
            [utterance.id for utterance in data.utterances],
            [utterance.speaker for utterance in data.utterances],
        )
        super().__init__(str(data.path), ids, speakers, data.names_speakers)
        self._data, self._rate, self._hop, self.skips = data, rate, hop, data.skips

    @property
    def identity(self) -> str:
        return self._data.identity

    @property
    def titles(self) -> dict[str, str]:
        return {utterance.id: utterance.title for utterance in self._data.utterances}

    @property
    def file_times(self) -> list[int]:
        """They tell a recording from a new take of the same length, which `identity` does not."""
        paths = dict.fromkeys(utterance.recording.path for utterance in self._data.utterances)
        return [path.stat().st_mtime_ns for path in paths if path is not None]

    def seconds(self, index: int) -> float:
        return duration(self._data.utterances[index].recording)

    def speech(self, index: int) -> Waveform:
        utterance = self._data.utterances[index]
        waveform = Waveform(utterance.id, utterance.recording, self._rate, self._hop, self.seconds(index))
        if waveform.frame_count < 2:
            raise UtteranceError("too short", f"{waveform.seconds:.3f} s")
        return waveform
