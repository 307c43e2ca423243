"""A set of utterances whose frames are made on demand."""

import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Utterances
from asrtk.frontend.dynamics import mean_statistics
from asrtk.frontend.settings import FrontEnd
from asrtk.frontend.speech import Speech


class RunningMean:
    """The statistics of a speaker's mean, summed over their speech so far."""

    def __init__(self) -> None:
        self.statistics = np.zeros(1)


class Corpus(Utterances):
    def __init__(
        self, name: str, ids: list[str], speakers: list[str], front_end: FrontEnd, names_speakers: bool = True
    ) -> None:
        super().__init__(name, ids, speakers, names_speakers)
        self.front_end = front_end
        self._speaker_statistics: dict[str, np.ndarray] = {}
        self._locks = {speaker: threading.Lock() for speaker in speakers}

    @abstractmethod
    def statics(self, index: int) -> np.ndarray:
        """Raises UtteranceError if the utterance is unusable."""

    def seconds(self, index: int) -> float:
        return len(self.statics(index)) * (self.front_end.cepstra.shift_ms / 1000)

    def statistics(self, index: int) -> np.ndarray:
        return mean_statistics(self.statics(index), self.front_end)

    def is_narrowband(self, index: int) -> bool:
        return False

    def _summed_statistics(self, indices: Sequence[int]) -> np.ndarray:
        total = np.zeros(self.front_end.cepstra.coefficients + 1)
        for index in indices:
            try:
                total += self.statistics(index)
            except UtteranceError:
                continue  # it is reported when it is read itself
        return total

    def speech(self, index: int, speaker_statistics: np.ndarray | None = None) -> Speech:
        """A speaker's mean comes from all their utterances, unless other statistics are given."""
        statics, speaker = self.statics(index), self.speakers[index]
        if self.front_end.normalisation != "speaker":
            statistics = self.statistics(index)
        elif speaker_statistics is not None:
            statistics = speaker_statistics
        else:
            with self._locks[speaker]:
                if speaker not in self._speaker_statistics:
                    self._speaker_statistics[speaker] = self._summed_statistics(self.by_speaker[speaker])
            statistics = self._speaker_statistics[speaker]
        speech = Speech.from_statics(self.ids[index], speaker, statics, self.front_end, statistics)
        return replace(speech, narrowband=True) if self.is_narrowband(index) else speech

    def as_they_come(self, indices: Sequence[int], earlier: RunningMean | None = None) -> Iterator[Speech]:
        """Each utterance with the mean of the speech so far, as live audio would have it."""
        mean = earlier or RunningMean()

        def following(index: int) -> Speech:
            mean.statistics = mean.statistics + self.statistics(index)
            return self.speech(index, mean.statistics)

        return self.attempt(indices, following)
