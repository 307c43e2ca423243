"""When the server learns, and what becomes of the result. One speaker learns at a time."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError
from asrtk.engines.capabilities import HmmInternals
from asrtk.engines.interface import Engine
from asrtk.engines.opening import ModelChoice
from asrtk.engines.searching import SearchSpace
from asrtk.workflows.enrol.messages import reported
from asrtk.workflows.run import Run
from asrtk.workflows.serve.background import LearningProcess
from asrtk.workflows.serve.history import held_out_quota
from asrtk.workflows.serve.lesson import Lesson
from asrtk.workflows.serve.speaker import Speaker

_FEWEST_HELD_OUT = 2
FEWEST_REVIEWED = next(count for count in range(100) if held_out_quota(count) >= _FEWEST_HELD_OUT)
_FEWEST_NEW, _NEW_SHARE = 10, 0.1  # of reviewed utterances, for learning to start by itself
_QUIET_SECONDS = 120  # since the last review, so that a sitting is learnt as one


@dataclass(frozen=True)
class Round:
    """How the latest one ended."""

    outcome: str  # better, no better, too early, stopped or failed
    message: str


_STOPPED = Round("stopped", "Learning was stopped, as a recording was deleted or the version was changed.")


class Learner:
    def __init__(
        self,
        engine: Engine,
        model: ModelChoice,
        space: SearchSpace,
        run: Run,
        speakers: Sequence[Speaker],
        is_automatic: bool,
    ) -> None:
        self._engine, self._model, self._space, self._run = engine, model, space, run
        self._speakers, self._is_automatic = speakers, is_automatic
        self._changed = threading.Condition()
        self._waiting: list[Speaker] = []
        self._active: Speaker | None = None
        self._process: LearningProcess | None = None
        self._is_stopped = self._is_closed = False
        self._tried_at: dict[Speaker, float] = {}
        self.progress = 0.0
        self.last_round: dict[str, Round] = {}
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def is_learning(self, speaker: Speaker | None = None) -> bool:
        with self._changed:
            busy = [*self._waiting, *filter(None, [self._active])]
        return speaker in busy if speaker else bool(busy)

    def request(self, speaker: Speaker) -> None:
        """If a round is under way, another follows it, with what was reviewed meanwhile."""
        with self._changed:
            if speaker not in self._waiting:
                self._waiting.append(speaker)
            self._changed.notify()

    def stop(self, speaker: Speaker) -> bool:
        """End the speaker's present round without a result. Returns whether there was one."""
        with self._changed:
            if self._active is not speaker:
                return False
            self._is_stopped = True
            if self._process:
                self._process.stop()
            return True

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            if self._active:
                self.stop(self._active)
            self._changed.notify()
        self._thread.join()

    def _is_due(self, speaker: Speaker) -> bool:
        counts = speaker.history.counts()
        if not self._is_automatic or counts["untried"] < max(_FEWEST_NEW, _NEW_SHARE * counts["reviewed"]):
            return False
        # A round that failed is not repeated until there is something new.
        latest = speaker.history.reviewed(1)[0]["reviewed"]
        return bool(self._tried_at.get(speaker, 0) < latest < time.time() - _QUIET_SECONDS)

    def _look_round(self) -> None:
        for speaker in self._speakers:
            try:
                speaker.history.prune()
                if self._is_due(speaker):
                    self.request(speaker)
            except (AsrtkError, OSError) as error:
                log.warning("%s", error)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed, _QUIET_SECONDS / 4)
                if self._is_closed:
                    return
                self._active = speaker = self._waiting.pop(0) if self._waiting else None
                self._is_stopped, self.progress = False, 0.0
            if speaker is None:
                self._look_round()
                continue
            self._tried_at[speaker] = time.time()
            try:
                ended = self._learn(speaker)
            except Exception as error:  # this thread has no caller to tell
                ended = _STOPPED if self._is_stopped else Round("failed", f"It failed: {reported(error)}.")
            log.info("%s: %s", speaker.name, ended.message)
            with self._changed:
                self.last_round[speaker.name], self._active, self._process = ended, None, None

    def _lesson(self, speaker: Speaker, version: int) -> Lesson:
        rows, versions = speaker.history.reviewed(), speaker.versions
        # Detection errs most for the voices that need adapting most, so only a stated language counts.
        languages = Counter(row["language"] for row in rows if row["is_language_given"]).most_common(1)
        # An HMM's steps would pile up, and it learns everything again in seconds.
        start = versions.origin(version) if isinstance(self._engine, HmmInternals) else version
        return Lesson(
            replace(self._model, adaptation=versions.file(version) or self._model.adaptation),
            self._engine.fingerprint,
            self._space,
            self._run,
            speaker.index.folder,
            {row["id"] for row in rows if not row["is_held_out"]},
            [row["id"] for row in rows if row["is_held_out"]],
            next((language for language, count in languages if 2 * count > len(rows)), None),
            versions.file(version),
            versions.file(start),
            speaker.index.state / "candidate.h5",
        )

    def _show_progress(self, share: float) -> None:
        self.progress = max(self.progress, min(share, 0.99))

    def _learn(self, speaker: Speaker) -> Round:
        began, version = time.time(), speaker.version
        lesson = self._lesson(speaker, version)
        if len(lesson.held_out) < _FEWEST_HELD_OUT or not lesson.training:
            more = max(FEWEST_REVIEWED - len(lesson.held_out) - len(lesson.training), 1)
            return Round("too early", f"It is too early to learn: review {counted(more, 'more sentence')}.")
        log.info("%s: learning from %s", speaker.name, counted(len(lesson.training), "correction"))
        with self._changed:
            if self._is_stopped:
                return _STOPPED
            self._process = process = LearningProcess()
        try:
            outcome = process.learn(lesson, self._show_progress)
            with self._changed:
                if self._is_stopped or speaker.version != version:
                    return _STOPPED
                if outcome.check and outcome.is_better:
                    number = speaker.versions.add(lesson.out, version, outcome.check)
                    ended = Round("better", f"Version {number} is in use: {outcome.check.summary(version)}.")
                else:
                    why = (
                        outcome.check.summary(version)
                        if outcome.check
                        else "training found nothing to change"
                    )
                    ended = Round(
                        "no better", f"Version {version} stays, as the new one was no better: {why}."
                    )
            speaker.history.mark_tried(began)
            return ended
        finally:
            for leftover in (lesson.out, *lesson.out.parent.glob(f".{lesson.out.name}.*.tmp")):
                leftover.unlink(missing_ok=True)
