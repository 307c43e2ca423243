"""What the server does, apart from any protocol: transcribe for a speaker, and take corrections."""

import functools
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from asrtk.adaptation.steps import Chain
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.audio.given import Audio, as_recording
from asrtk.corpus.audio.length import no_longer_than
from asrtk.corpus.audio.samples import read_audio, sample_rate
from asrtk.corpus.audio.sources import forget_spooled
from asrtk.corpus.in_memory import data_in_memory
from asrtk.corpus.writing_files import read_writing
from asrtk.engines.capabilities import HmmInternals
from asrtk.engines.interface import Engine
from asrtk.engines.opening import ModelChoice
from asrtk.engines.requests import Decoding
from asrtk.engines.searching import SearchSpace
from asrtk.language.codes import language_code
from asrtk.workflows.run import Run
from asrtk.workflows.serve.history import Keeping, NotFound
from asrtk.workflows.serve.index import write_durably
from asrtk.workflows.serve.learning import Learner
from asrtk.workflows.serve.names import listed_in, names_in
from asrtk.workflows.serve.speaker import Speaker
from asrtk.workflows.transcribe import Transcription, Word, transcribe

Result = TypeVar("Result")

MOST_WAITING = 16
_USUAL_RATE = 16_000
_MOST_PROMPT_CHARACTERS = 4000  # the last ones, as Whisper would take


class Busy(AsrtkError):
    """The queue is full."""


@dataclass(frozen=True)
class ServiceOptions:
    keeps_history: bool = True
    keeping: Keeping = Keeping()
    learns_by_itself: bool = True
    longest_seconds: float = 600


@dataclass(frozen=True)
class Utterance:
    id: str | None  # None if it was not kept
    speaker: str
    text: str
    words: list[Word]
    language: str | None
    seconds: float


def _run_in(pool: ThreadPoolExecutor, work: Callable[..., Result], *arguments: object) -> Result:
    return pool.submit(functools.partial(copy_context().run, work, *arguments)).result()


class DictationService:
    """Threads may call it. `adaptation` is the first speaker's file, if that is not the usual one."""

    def __init__(
        self,
        engine: Engine,
        model: ModelChoice,
        folders: Sequence[Path],
        space: SearchSpace = SearchSpace(),
        run: Run = Run(),
        options: ServiceOptions = ServiceOptions(),
        adaptation: Path | None = None,
    ) -> None:
        self.speakers = [Path(os.path.abspath(folder)).name for folder in folders]
        if twice := {name for name in self.speakers if self.speakers.count(name) > 1}:
            raise UsageError(
                f"two folders are called {min(twice)}, and a request picks a speaker by that name"
            )
        self.engine, self.options, self._space = engine, options, space
        self.longest_seconds = options.longest_seconds
        self.languages = list(engine.languages or filter(None, [engine.spoken_language(None)]))
        self._rate = max(
            _USUAL_RATE, engine.model.front_end.cepstra.sample_rate if isinstance(engine, HmmInternals) else 0
        )
        self._places = threading.BoundedSemaphore(MOST_WAITING)
        # Not the callers' many threads, each of which would keep a heap and a library's pool of its own.
        self._hearing, self._unpacking = ThreadPoolExecutor(engine.workers(run.jobs)), ThreadPoolExecutor(1)
        self._prompted = functools.lru_cache(8)(self._prompt_steps)
        speakers = [
            Speaker(folder, engine, options.keeping, None if number else adaptation)
            for number, folder in enumerate(folders)
        ]
        self._by_name = dict(zip(self.speakers, speakers, strict=True))
        self.learner = Learner(engine, model, space, run, speakers, options.learns_by_itself)

    def close(self) -> None:
        self.learner.close()
        self._hearing.shutdown()
        self._unpacking.shutdown()
        for speaker in self._by_name.values():
            speaker.index.close()

    def speaker(self, name: str | None = None) -> Speaker:
        """The first, if the name is nobody's."""
        return self._by_name.get(name or "") or self._by_name[self.speakers[0]]

    def owner_of(self, utterance: str) -> Speaker:
        for speaker in self._by_name.values():
            if utterance in speaker.history:
                return speaker
        raise NotFound(f"the history has no utterance {utterance:.60}")

    @property
    def key_file(self) -> Path:
        return self.speaker().index.state / "key"

    def stored_key(self) -> str:
        """It is made once."""
        if not (self.key_file.is_file() and self.key_file.read_bytes().strip()):
            write_durably(self.key_file, f"asrtk-{secrets.token_urlsafe(24)}\n".encode())
        return self.key_file.read_text("utf-8", "replace").strip()

    def warm_up(self) -> None:
        """Load the network and build the search, so that the first request is quick and bad options show."""
        noise = np.random.default_rng(0).normal(0, 300, self._rate // 2).astype(np.int16)
        _run_in(self._hearing, self._heard, noise, self._rate, self.speaker().chain, None)

    @contextmanager
    def _in_queue(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            raise Busy(f"{MOST_WAITING} recordings are waiting already; try again in a moment")
        try:
            yield
        finally:
            self._places.release()

    def _samples(self, audio: Audio, rate: int | None) -> tuple[np.ndarray, int]:
        """As they are heard and kept: mono, in 16 bits."""
        with no_longer_than(self.longest_seconds):
            try:
                recording = as_recording(audio, rate, "the audio")
                rate = min(sample_rate(recording), self._rate)
                samples = read_audio(recording, rate)
            finally:
                forget_spooled()  # a decoded copy must not outlast the request
        return samples.round().clip(-32768, 32767).astype(np.int16), rate

    def _prompt_steps(self, prompt: str, language: str | None) -> Chain:
        """A prompt is a hint, so one that the model cannot use is no error."""
        with suppress(AsrtkError):
            listed = listed_in(prompt)
            writing = read_writing([prompt]) if self._space.takes_text and not listed else None
            return list(filter(None, [self.engine.as_terms(listed or names_in(prompt, language), writing)]))
        return []

    def _heard(self, samples: np.ndarray, rate: int, chain: Chain, language: str | None) -> Transcription:
        data = data_in_memory([samples], rate=rate)
        with self.engine.reserved():
            return transcribe(self.engine, data, Decoding(self._space, language=language), chain)

    def transcribe(
        self,
        audio: np.ndarray | bytes,
        rate: int | None = None,
        *,
        speaker: str | None = None,
        language: str | None = None,
        prompt: str | None = None,
    ) -> Utterance:
        """`audio` is samples at `rate`, or a file's bytes. Raises Busy, TooLong or another AsrtkError."""
        person, language = self.speaker(speaker), language or None
        assumed = self.engine.spoken_language(language)
        with self._in_queue():
            samples, rate = _run_in(self._unpacking, self._samples, audio, rate)
            hints = self._prompted(prompt[-_MOST_PROMPT_CHARACTERS:], assumed) if prompt else []
            heard = _run_in(self._hearing, self._heard, samples, rate, [*hints, *person.chain], language)
            name = None
            # Speech that was heard as nothing is the most worth correcting.
            if self.options.keeps_history and (heard.text or samples.any()):
                try:
                    name = person.history.add(samples, rate, heard, bool(language_code(language)))
                except (AsrtkError, OSError) as error:  # a full disk must not stop dictation
                    log.warning("an utterance was not kept: %s", error)
        return Utterance(name, person.name, heard.text, heard.words, heard.language, len(samples) / rate)

    def delete(self, utterance: str) -> None:
        """A round that is learning from it starts again without it."""
        speaker = self.owner_of(utterance)
        was_reviewed = speaker.history[utterance]["text"] is not None
        was_learning = was_reviewed and self.learner.stop(speaker)
        speaker.delete(utterance)
        if was_learning:
            self.learner.request(speaker)

    def restore(self, speaker: Speaker, version: int) -> None:
        speaker.versions.restore(version)
        self.learner.stop(speaker)
