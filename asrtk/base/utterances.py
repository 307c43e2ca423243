"""A set of utterances, whatever form a model hears them in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Protocol, TypeVar

from asrtk.base.batch import Skips, check_cancelled
from asrtk.base.errors import UtteranceError

Result = TypeVar("Result")


class Timeline(Protocol):
    """One utterance as frames. Only the model that it was read for knows what a frame holds."""

    @property
    def id(self) -> str: ...
    @property
    def frame_count(self) -> int: ...
    def times(self, start: int, stop: int) -> tuple[float, float]: ...
    def frames_between(self, start: float, end: float) -> slice: ...


class Utterances(ABC):
    """They are numbered in the order of speaker, then id."""

    def __init__(self, name: str, ids: list[str], speakers: list[str], names_speakers: bool = True) -> None:
        self.name, self.ids, self.speakers = name, ids, speakers
        self.names_speakers = names_speakers  # False for audio that came without any
        self.skips = Skips()

    def __len__(self) -> int:
        return len(self.ids)

    @abstractmethod
    def speech(self, index: int) -> Timeline:
        """Raises UtteranceError if the utterance is unusable."""

    @abstractmethod
    def seconds(self, index: int) -> float:
        """The length of the recording, with any digital silence."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """Changes with the contents, so that shards of different runs are told apart."""

    @property
    def titles(self) -> dict[str, str]:
        """By id, what a person calls each utterance: its file's name where that is known."""
        return {name: name for name in self.ids}

    def finish(self) -> None:  # noqa: B027
        """Warn of what only showed while reading."""

    @cached_property
    def by_speaker(self) -> dict[str, list[int]]:
        return self.grouped(range(len(self)))

    def grouped(self, indices: Iterable[int]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for index in indices:
            groups.setdefault(self.speakers[index], []).append(index)
        return groups

    def attempt(self, indices: Iterable[int], work: Callable[[int], Result]) -> Iterator[Result]:
        """Leave out, and name, the utterances that fail."""
        for index in indices:
            check_cancelled()
            try:
                yield work(index)
            except UtteranceError as error:
                self.skips.add(self.ids[index], error)
