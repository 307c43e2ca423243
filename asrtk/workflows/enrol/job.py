"""One person's enrolment. It calls the workflows of `asrtk adapt`, `decode` and `export`."""

import shutil
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from pathlib import Path

import numpy as np

from asrtk.adaptation.reports import AutoOptions
from asrtk.adaptation.steps import moving_steps
from asrtk.base.batch import watching_progress
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import remembering_inputs
from asrtk.corpus.audio.samples import begin_batch
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding, Export, Learning
from asrtk.engines.searching import SearchSpace
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.enrol.adaptation import OfferedAdaptation
from asrtk.workflows.enrol.faults import CLIPPING, PART_READ, Fault, sound_fault, speech_seconds, unusable
from asrtk.workflows.enrol.messages import reported
from asrtk.workflows.enrol.prompts import language_for, prompts_for, usable_prompts
from asrtk.workflows.enrol.reading import ReadingCheck
from asrtk.workflows.enrol.results import LastResult, result_of
from asrtk.workflows.enrol.takes import SPEAKER, Take, Takes
from asrtk.workflows.run import Run
from asrtk.workflows.transcribe import transcribe

_SHORTEST_REDO = 0.65  # of the earlier take's speech; between half a sentence and a brisker reading


def _zipped(folder: Path) -> Path:
    try:
        return Path(shutil.make_archive(str(folder), "zip", folder.parent, folder.name))
    except OSError as error:
        Path(f"{folder}.zip").unlink(missing_ok=True)
        raise AsrtkError(f"{folder}.zip: cannot be written: {error.strerror}") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class Enrolment:
    """`scratch` is an empty folder. Threads may call this; the model serves one at a time.

    Checking and adapting go on in the background, in the order in which they were asked for.
    """

    def __init__(
        self, engine: Engine, folder: Path, prompts: Path | None, space: SearchSpace, run: Run, scratch: Path
    ) -> None:
        terms = engine.given_terms.terms if engine.given_terms else []
        self.prompts = usable_prompts(prompts_for(prompts, terms), engine, prompts)
        self.language = language_for(self.prompts, engine, prompts)
        self.engine, self.takes, self._space, self._run = engine, Takes(folder), space, run
        self._scratch, self._using_model = scratch, threading.RLock()
        self._reading, self._background = ReadingCheck(engine, self.language), ThreadPoolExecutor(1)
        self._exports: dict[str, Path] = {}  # of the present adaptation, by toolkit
        self.held_out: Callable[[], list[str]] = list  # the dictation that must never be learnt from
        self.progress: float | None = None  # while adapting
        self.adaptation = OfferedAdaptation(self.takes.folder, engine)
        self.other_recordings = len(self.takes.other_recordings().utterances)
        self._last_result = LastResult(self.takes.folder, engine.fingerprint)
        self.result = self._last_result.read(self.adaptation)
        for sentence in list(self.takes.waiting):
            self._check_later(sentence)

    @property
    def is_adapted(self) -> bool:
        return bool(self.adaptation.chain)

    @property
    def export_targets(self) -> list[str]:
        """Only our own file can hold an adaptation that is words and text alone."""
        others = self.engine.export_targets if moving_steps(self.adaptation.chain) else ()
        return [*others, "asrtk"] if self.is_adapted else []

    @contextmanager
    def _step(self) -> Iterator[None]:
        """Each is a command of its own, which may replace what an earlier one read."""
        with self._using_model, self.engine.reserved(), remembering_inputs():
            begin_batch()
            self.engine.workers(self._run.jobs)
            yield

    def _later(self, work: Callable[[], None]) -> None:
        self._background.submit(copy_context().run, work)

    def record(self, sentence: str, samples: np.ndarray, rate: int) -> None:
        """Returns once the take is saved, whatever it holds."""
        with self.takes.lock:
            self.takes.add(sentence, samples, rate)
            self._check_later(sentence)

    def restore(self, sentence: str) -> None:
        with self.takes.lock:
            self.takes.restore(sentence)
            self._check_later(sentence, is_redo=False)

    def _check_later(self, sentence: str, is_redo: bool = True) -> None:
        self._later(partial(self._check, sentence, self.takes.waiting[sentence], is_redo))

    def _fault(self, sentence: str, take: Take, is_redo: bool) -> Fault | None:
        with self.takes.lock:
            if self.takes.waiting.get(sentence) is not take:
                return None
            samples, rate = take.read()
            earlier = self.takes.usable().get(sentence) if is_redo else None
            earlier_seconds = speech_seconds(*earlier.read()) if earlier and not earlier.fault else 0
        if (of_sound := sound_fault(samples, rate)) not in (None, CLIPPING):
            return of_sound
        with self._step():
            of_reading = self._reading.fault(samples, rate, sentence.split())
        if not of_reading and speech_seconds(samples, rate) < _SHORTEST_REDO * earlier_seconds:
            of_reading = PART_READ
        # A take that clips is easily misheard, so that is what to mend first. It waits all the same.
        return (
            of_reading._replace(warning=CLIPPING.warning)
            if of_reading and of_sound
            else of_reading or of_sound
        )

    def _check(self, sentence: str, take: Take, is_redo: bool) -> None:
        """A take that clips a little is better than none, but replaces no clean one."""
        try:
            fault = self._fault(sentence, take, is_redo)
            with self.takes.lock:
                earlier = self.takes.in_use.get(sentence)
                is_best = fault is None or (fault == CLIPPING and (earlier is None or earlier.fault))
                if is_best and self.takes.waiting.get(sentence) is take:
                    self.takes.accept(sentence)
        except Exception as error:  # this thread has no caller to tell
            fault = unusable(reported(error))
        take.fault, take.is_checked = fault, True

    def start_adapting(self) -> None:
        """`progress` is None again when `result` has the verdict, or the error."""
        self.progress = 0.0
        self._later(self._adapt)

    def _adapt(self) -> None:
        def show(share: float) -> None:
            self.progress = max(self.progress or 0, min(share, 0.99))

        request = Learning(options=AutoOptions(count_words=True), space=self._space, language=self.language)
        try:
            with self._step(), watching_progress(show):
                speech = self.takes.speech()
                self.other_recordings = len(speech.utterances) - len(self.takes.usable())
                speech = speech.keeping(set(speech.transcripts or ()) - set(self.held_out()))
                job = Adapting(self.engine, speech, request, self._run)
                chain, report = job.in_memory()[SPEAKER], job.reports[0]
                self.adaptation = offered = OfferedAdaptation(self.takes.folder, self.engine)
                self._exports.clear()
                earlier_stays = offered.is_better_than(chain, report)
                if chain and not earlier_stays:
                    offered.replace(chain, report, self._run.settings)
                self.result = result_of(report, speech.transcripts or {}, earlier_stays)
                self._last_result.write(self.result, offered)
        except Exception as error:  # this thread has no caller to tell
            self.result = {"error": reported(error)}
        finally:
            self.progress = None

    def _require_adapted(self) -> None:
        if not self.is_adapted:
            raise AsrtkError("there is no adaptation yet")

    def compare(self, samples: np.ndarray, rate: int) -> list[str]:
        """What the model hears before and after."""
        self._require_adapted()
        with self._step():
            data = data_in_memory([samples], rate=rate, name="the recording")
            request = Decoding(self._space, language=self.language)
            return [
                transcribe(self.engine, data, request, chain).text for chain in ([], self.adaptation.chain)
            ]

    def exported(self, toolkit: str) -> Path:
        """One file: a folder is zipped."""
        self._require_adapted()
        if toolkit == "asrtk":
            return self.adaptation.path
        with self._step():
            if toolkit not in self._exports:
                out = self._scratch / f"my-{Path(toolkit).stem}{self.engine.export_suffix(toolkit)}"
                self.engine.export(Export(toolkit, out), AdaptationFile(self.adaptation.path, self.engine))
                self._exports[toolkit] = _zipped(out) if out.is_dir() else out
            return self._exports[toolkit]
