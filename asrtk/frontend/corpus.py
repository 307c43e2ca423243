"""A set of utterances whose frames are made on demand."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from asrtk.base.batch import Skips
from asrtk.base.errors import UtteranceError
from asrtk.frontend.dynamics import mean_statistics
from asrtk.frontend.settings import FrontEnd
from asrtk.frontend.speech import Speech


class Corpus(ABC):
    """Utterances are numbered in the order of speaker, then id."""

    def __init__(
        self, name: str, ids: list[str], speakers: list[str], front_end: FrontEnd, names_speakers: bool = True
    ) -> None:
        self.name, self.ids, self.speakers, self.front_end = name, ids, speakers, front_end
        self.names_speakers = names_speakers  # False for audio that came without any
        self.skips = Skips()
        self._speaker_statistics: dict[str, np.ndarray] = {}
        self._locks = {speaker: threading.Lock() for speaker in speakers}

    def __len__(self) -> int:
        return len(self.ids)

    @abstractmethod
    def statics(self, index: int) -> np.ndarray:
        """Raises UtteranceError if the utterance is unusable."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """Changes with the contents, so that shards of different runs are told apart."""

    def statistics(self, index: int) -> np.ndarray:
        return mean_statistics(self.statics(index), self.front_end)

    def is_narrowband(self, index: int) -> bool:
        return False

    def finish(self) -> None:  # noqa: B027
        """Warn of what only showed while reading."""

    @cached_property
    def by_speaker(self) -> dict[str, list[int]]:
        return self.grouped(range(len(self)))

    def grouped(self, indices: Sequence[int]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for index in indices:
            groups.setdefault(self.speakers[index], []).append(index)
        return groups

    def _summed_statistics(self, indices: Sequence[int]) -> np.ndarray:
        total = np.zeros(self.front_end.cepstra.coefficients + 1)
        for index in indices:
            try:
                total += self.statistics(index)
            except UtteranceError:
                continue  # named when its own turn comes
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
