"""One person's enrolment. It calls the workflows of `asrtk adapt`, `decode` and `export`."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from asrtk.adapt.outcome import AutoOptions
from asrtk.base.batch import watching_progress
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import remembering_inputs
from asrtk.corpus.audio import begin_batch
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding, Export, Learning
from asrtk.engines.searching import Language
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.batch import Batch
from asrtk.workflows.decode import decode_to_text
from asrtk.workflows.enrol.prompts import prompts_for
from asrtk.workflows.enrol.takes import Takes, sound_warning
from asrtk.workflows.run import Run

ADAPTATION = "adaptation.h5"
SPEAKER = "me"


class Enrolment:
    """`scratch` is an empty folder. Threads may call this; the model serves one at a time."""

    def __init__(
        self, engine: Engine, folder: Path, prompts: Path | None, language: Language, run: Run, scratch: Path
    ) -> None:
        self.prompts = prompts_for(prompts, engine.own_words.terms if engine.own_words else [])
        self.engine, self.takes, self._language, self._run = engine, Takes(folder), language, run
        self.is_english = prompts is None
        self._scratch, self._using_model = scratch, threading.RLock()
        self.adaptation = self.takes.folder / ADAPTATION
        self.progress: float | None = None  # while adapting
        self.outcome: dict[str, Any] | None = None
        self.is_adapted = self.adaptation.exists()
        if self.is_adapted:
            try:
                AdaptationFile(self.adaptation, engine)
            except AsrtkError as error:
                raise AsrtkError(f"{error}. Move it out of the folder to enrol with this model") from None

    @contextmanager
    def _step(self) -> Iterator[None]:
        """Each is a command of its own, which may replace what an earlier one read."""
        with self._using_model, remembering_inputs():
            begin_batch()
            yield

    def record(self, number: int, samples: np.ndarray, rate: int) -> str | None:
        """Saves the take whatever it holds. Returns a warning."""
        with self._step():
            path = self.takes.save(sentence := self.prompts[number], samples, rate)
        if warning := sound_warning(samples, rate):
            return warning
        with self._step():
            try:
                corpus = Batch.open(self.engine, [path], self._run).corpus
                fits = self.engine.fits(corpus, 0, sentence.split())
            except AsrtkError as error:
                return f"This take cannot be used: {error}."
        return None if fits else "This does not sound like the sentence. Listen to it, or record it again."

    def adapt(self) -> None:
        """Leaves its result, or its error, in `outcome`."""

        def show(share: float) -> None:
            self.progress = max(self.progress or 0, min(share, 0.99))

        self.progress, self.outcome = 0.0, {"error": "adapting failed; the terminal says why"}
        try:
            with self._step(), watching_progress(show):
                request = Learning(options=AutoOptions(count_words=True), language=self._language)
                job = Adapting(self.engine, self.takes.folder, request, self._run, speaker=SPEAKER)
                job.save(self.adaptation)
            (report,) = job.reports
            self.is_adapted, self.outcome = True, vars(report) | {"is_clear": report.is_clear}
        except AsrtkError as error:
            self.outcome = {"error": str(error)}
        finally:
            self.progress = None

    def _require_adapted(self) -> None:
        if not self.is_adapted:
            raise AsrtkError("there is no adaptation yet")

    def compare(self, samples: np.ndarray, rate: int) -> list[str]:
        """What the model hears before and after."""
        self._require_adapted()
        with self._step():
            soundfile.write(path := self._scratch / "trial.wav", samples, rate)
            try:
                batches = (
                    Batch.open(
                        self.engine, [path], self._run, adaptation=own, speaker=SPEAKER if own else None
                    )
                    for own in (None, self.adaptation)
                )
                return [" ".join(decode_to_text(own, Decoding(self._language)).values()) for own in batches]
            finally:
                path.unlink()

    def exported(self, toolkit: str) -> Path:
        """One file: a folder is zipped."""
        self._require_adapted()
        with self._step():
            out = self._scratch / (f"my-{toolkit}" if toolkit != "whisper.cpp" else "my-whisper.bin")
            self.engine.export(Export(toolkit, out), AdaptationFile(self.adaptation, self.engine))
            return Path(shutil.make_archive(str(out), "zip", out.parent, out.name)) if out.is_dir() else out
