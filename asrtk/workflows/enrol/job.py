"""One person's enrolment. It calls the workflows of `asrtk adapt`, `decode` and `export`."""

import errno
import shutil
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from asrtk.adaptation.reports import AutoOptions, SpeakerReport
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import log, watching_progress
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import remembering_inputs
from asrtk.corpus.audio.samples import begin_batch
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding, Export, Learning
from asrtk.engines.searching import SearchSpace
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.batch import Batch
from asrtk.workflows.enrol.adaptation import OfferedAdaptation
from asrtk.workflows.enrol.faults import MISREADING, Fault, sound_fault, unusable
from asrtk.workflows.enrol.messages import without_options
from asrtk.workflows.enrol.prompts import prompts_for
from asrtk.workflows.enrol.takes import SPEAKER, Takes
from asrtk.workflows.run import Run
from asrtk.workflows.transcribe import transcribe


def reported(error: Exception) -> str:
    """Log a failure, and return its cause for the page."""
    if isinstance(error, AsrtkError):
        cause = str(error)
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        log.error("%s", "".join(traceback.format_exception(error)).rstrip())
        return f"{type(error).__name__}: {error}"
    log.error("%s", cause)
    system_error = error.__cause__ or error
    if isinstance(system_error, OSError) and system_error.errno == errno.ENOSPC:
        return f"the disk is full. Free some space, and try again ({cause})"
    return without_options(cause)


def _zipped(folder: Path) -> Path:
    try:
        return Path(shutil.make_archive(str(folder), "zip", folder.parent, folder.name))
    except OSError as error:
        Path(f"{folder}.zip").unlink(missing_ok=True)
        raise AsrtkError(f"{folder}.zip: cannot be written: {error.strerror}") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class Enrolment:
    """`scratch` is an empty folder. Threads may call this; the model serves one at a time."""

    def __init__(
        self, engine: Engine, folder: Path, prompts: Path | None, space: SearchSpace, run: Run, scratch: Path
    ) -> None:
        self.prompts = prompts_for(prompts, engine.given_terms.terms if engine.given_terms else [])
        self.engine, self.takes, self._space, self._run = engine, Takes(folder), space, run
        self.is_english = prompts is None
        self._scratch, self._using_model = scratch, threading.RLock()
        self._exports: dict[str, Path] = {}  # of the present adaptation, by toolkit
        self.progress: float | None = None  # while adapting
        self.outcome: dict[str, Any] | None = None
        self.adaptation = OfferedAdaptation(self.takes.folder, engine)

    @property
    def is_adapted(self) -> bool:
        return bool(self.adaptation.chain)

    @contextmanager
    def _step(self) -> Iterator[None]:
        """Each is a command of its own, which may replace what an earlier one read."""
        with self._using_model, self.engine.reserved(), remembering_inputs():
            begin_batch()
            yield

    def _fault(self, take: Path, sentence: str) -> Fault | None:
        try:
            samples, rate = soundfile.read(take, dtype="int16", always_2d=True)
            if fault := sound_fault(samples[:, 0], rate):
                return fault
            with self._step():
                corpus = Batch.open(self.engine, [take], self._run).corpus
                return None if self.engine.fits(corpus, 0, sentence.split()) else MISREADING
        except (AsrtkError, soundfile.SoundFileError) as error:
            return unusable(error)

    def record(self, number: int, samples: np.ndarray, rate: int) -> tuple[str | None, bool]:
        """Saves the take whatever it holds. Returns a warning, and whether a better take stays in use."""
        sentence = self.prompts[number]
        with self._step():
            take = self.takes.save_aside(sentence, samples, rate)
        fault, earlier = self._fault(take, sentence), self.takes.by_sentence.get(sentence)
        if fault and earlier:
            earlier_fault = self._fault(earlier, sentence)
            if earlier_fault is None or earlier_fault.gravity < fault.gravity:
                return fault.warning, True
        self.takes.restore(sentence)
        return fault.warning if fault else None, False

    def _learnt(self) -> tuple[Chain, SpeakerReport]:
        request = Learning(options=AutoOptions(count_words=True), space=self._space)
        job = Adapting(self.engine, self.takes.speech(), request, self._run)
        return job.in_memory()[SPEAKER], job.reports[0]

    def adapt(self) -> None:
        """Leaves its result, or its error, in `outcome`."""

        def show(share: float) -> None:
            self.progress = max(self.progress or 0, min(share, 0.99))

        self.progress, self.outcome = 0.0, None
        try:
            with self._step(), watching_progress(show):
                chain, report = self._learnt()
                self.adaptation = offered = OfferedAdaptation(self.takes.folder, self.engine)
                self._exports.clear()
                earlier_stays = offered.is_better_than(chain, report)
                if chain and not earlier_stays:
                    offered.replace(chain, report, self._run.settings)
            self.outcome = vars(report) | {
                "remark": without_options(report.remark),
                "left_out": {name: without_options(why) for name, why in report.left_out.items()},
                "is_clear": report.is_clear,
                "earlier_stays": earlier_stays,
            }
        except Exception as error:  # this thread has no caller to tell
            self.outcome = {"error": reported(error)}
        finally:
            self.progress = None

    def _require_adapted(self) -> None:
        if not self.is_adapted:
            raise AsrtkError("there is no adaptation yet")

    def compare(self, samples: np.ndarray, rate: int) -> list[str]:
        """What the model hears before and after."""
        self._require_adapted()
        with self._step():
            data, request = (
                data_in_memory([samples], rate=rate, name="the recording"),
                Decoding(self._space),
            )
            self.engine.workers(self._run.jobs)
            return [
                transcribe(self.engine, data, request, chain).text for chain in ([], self.adaptation.chain)
            ]

    def exported(self, toolkit: str) -> Path:
        """One file: a folder is zipped."""
        self._require_adapted()
        with self._step():
            if toolkit not in self._exports:
                out = self._scratch / f"my-{Path(toolkit).stem}{self.engine.export_suffix(toolkit)}"
                self.engine.export(Export(toolkit, out), AdaptationFile(self.adaptation.path, self.engine))
                self._exports[toolkit] = _zipped(out) if out.is_dir() else out
            return self._exports[toolkit]
