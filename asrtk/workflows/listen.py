"""Live audio in, and each sentence's text out as it ends."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from asrtk.adaptation.steps import Chain
from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.capabilities import HmmInternals
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding, StreamMemory
from asrtk.frontend.endpoints import (
    DETECTOR_RATE,
    Detector,
    EndpointOptions,
    EnergyDetector,
    Sentence,
    SentenceCutter,
)
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.demo.synthesis import synthesiser
from asrtk.workflows.run import Run
from asrtk.workflows.transcribe import transcribe

_KEEPING_UP_SECONDS = 0.3  # with more audio waiting, there is no idle time to decode early in
_MUTED_SECONDS = 5


def _detector(name: str | None) -> Detector:
    has_silero = all(map(find_spec, ("onnxruntime", "faster_whisper")))
    if name == "silero" and not has_silero:
        raise UsageError(
            '`detector=silero` needs the `neural` extra: run pip install ".[neural]" in a clone of asrtk'
        )
    if name == "energy" or not has_silero:
        return EnergyDetector()
    from asrtk.neural.whisper.voice_activity import LiveDetector

    return LiveDetector()


class _EachWarningOnce(logging.Filter):
    """An engine reports on each recording that it is given, which here would be on every sentence."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[tuple[str, int]] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = (record.pathname, record.lineno) not in self._seen
        self._seen.add((record.pathname, record.lineno))
        return is_new and record.levelno >= logging.WARNING

    @contextmanager
    def applied(self) -> Iterator[None]:
        # Notes from the thread that reads the audio pass.
        thread = threading.get_ident()

        def passes(record: logging.LogRecord) -> bool:
            return record.thread != thread or self.filter(record)

        log.addFilter(passes)
        try:
            yield
        finally:
            log.removeFilter(passes)


class Listening:
    """One speaker's live audio. Memory holds one sentence, and what an HMM has learnt of the voice."""

    def __init__(self, engine: Engine, request: Decoding, chain: Chain, options: EndpointOptions) -> None:
        self._engine, self._chain = engine, chain
        self._memory = StreamMemory()
        self._request = replace(request, stream=self._memory)
        self._warnings = _EachWarningOnce()
        self._rate = DETECTOR_RATE
        if isinstance(engine, HmmInternals):
            self._rate *= math.ceil(engine.model.front_end.cepstra.sample_rate / DETECTOR_RATE)
        # An HMM remembers each sentence that it hears, so it must hear none twice.
        self._may_decode_early = not isinstance(engine, HmmInternals)
        self._cutter = SentenceCutter(_detector(options.detector), self._rate, options.pause)
        self._seconds, self._sentence_count = 0.0, 0

    def warm_up(self) -> None:
        """Hear a synthetic phrase and forget it. The first real one is then quick, or the call is refused."""
        samples = np.zeros(self._rate)
        with suppress(OSError), synthesiser() as espeak:  # it needs a scratch folder with a link in it
            samples = espeak.say("one two three", "en-us", self._rate, np.random.default_rng(0))
        phrase = Sentence((samples / 32768).astype(np.float32), 0, is_final=True)
        self._text(phrase, replace(self._request, stream=StreamMemory()), "a synthetic phrase")

    def _text(self, sentence: Sentence, request: Decoding, source: str) -> str:
        data = data_in_memory([sentence.samples], rate=self._rate, name=source)
        try:
            with self._warnings.applied():
                return transcribe(self._engine, data, request, self._chain).text
        except UtteranceError as error:
            log.warning("%s: skipping the sentence at %.1f s: %s", source, sentence.start, error)
            return ""

    def _cut(self, audio: LiveAudio) -> Iterator[Sentence]:
        may_be_muted = True
        for block in audio.blocks(self._rate):
            self._seconds += len(block) / self._rate
            may_be_muted = may_be_muted and not block.any()
            if may_be_muted and self._seconds > _MUTED_SECONDS:
                may_be_muted = False
                log.warning("%s gives only zeros so far; is it muted, or closed to this program?", audio.name)
            yield from self._cutter.add(block)
        yield from self._cutter.finish()

    def sentences(self, audio: LiveAudio) -> Iterator[str]:
        """The text of each, until the audio ends.

        A network starts on a sentence when a pause begins, so the text is often ready when it is long enough.
        """
        early: tuple[Sentence, str] | None = None
        for sentence in self._cut(audio):
            if not sentence.is_final:
                if self._may_decode_early and audio.seconds_waiting < _KEEPING_UP_SECONDS:
                    early = sentence, self._text(sentence, self._request, audio.name)
                continue
            if early and np.array_equal(early[0].samples, sentence.samples):
                text = early[1]
            else:
                text = self._text(sentence, self._request, audio.name)
            if text:
                self._sentence_count += 1
                yield text
        audio.raise_failure()
        if not self._seconds:
            raise AsrtkError(f"{audio.name}: ended before any audio came")
        if self._sentence_count:
            log.info("heard %s in %.0f s", counted(self._sentence_count, "sentence"), self._seconds)
        else:
            log.warning("%s: no speech was heard in %.0f s", audio.name, self._seconds)

    @property
    def has_learnt(self) -> bool:
        return bool(self._memory.self_adapter and self._memory.self_adapter.used)

    def save_adaptation(self, path: Path, speaker: str | None, run: Run) -> None:
        """The adaptation that it started with, and what online adaptation has added."""
        adapter = self._memory.self_adapter
        assert adapter is not None
        AdaptationFile.save(
            path,
            [(speaker or "speaker", [*self._chain, *adapter.steps])],
            self._engine.fingerprint,
            self._engine.origin.added_to(run.settings),
            names_speakers=speaker is not None,
        )
        log.info("saved what %s taught in %s", counted(adapter.used, "sentence"), path)
