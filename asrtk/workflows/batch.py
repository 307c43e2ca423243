"""What the jobs that go through utterances share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from asrtk.adaptation.steps import Chain
from asrtk.base.batch import chunks, counted, log, parallel_map, part_of, progress
from asrtk.base.shards import Mark
from asrtk.base.utterances import Timeline, Utterances
from asrtk.engines.interface import Engine, Words
from asrtk.store.speaker_files import SpeakerChains, SpeakerRecords
from asrtk.workflows.inputs import speech_source, transcribed_speech
from asrtk.workflows.run import Run

Result = TypeVar("Result")
_UTTERANCES_PER_TASK = 50


@dataclass
class Batch:
    """A model and the utterances that one job runs it on."""

    engine: Engine
    corpus: Utterances
    chains: SpeakerChains
    run: Run
    transcripts: dict[int, list[str]] | None = None

    @classmethod
    def open(
        cls,
        engine: Engine,
        feats: Sequence[Path],
        run: Run,
        *,
        text: Path | None = None,
        adaptation: Path | SpeakerRecords[Chain] | None = None,
        speaker: str | None = None,
        allow_commands: bool = False,
    ) -> "Batch":
        if text is None:
            corpus, words = engine.utterances(speech_source(*feats, allow_commands=allow_commands)), None
        else:
            corpus, words = transcribed_speech(engine, feats[0], text, allow_commands)
        chains = SpeakerChains(
            adaptation, engine, corpus.speakers, corpus.name, corpus.names_speakers, speaker
        )
        return cls(engine, corpus, chains, run, words)

    @property
    def workers(self) -> int:
        return self.engine.workers(self.run.jobs)

    def _tasks(self, whole_speakers: bool) -> list[tuple[str, Sequence[int]]]:
        """This shard's utterances, in runs that belong to one speaker."""
        wanted = range(len(self.corpus)) if self.transcripts is None else list(self.transcripts)
        if whole_speakers:
            return list(part_of(list(self.corpus.grouped(wanted).items()), self.run.shard))
        groups = self.corpus.grouped(part_of(wanted, self.run.shard))
        return [
            (speaker, run)
            for speaker, indices in groups.items()
            for run in chunks(indices, _UTTERANCES_PER_TASK)
        ]

    def each_task(
        self, work: Callable[[str, Sequence[int]], Result], label: str, whole_speakers: bool = False
    ) -> Iterator[Result]:
        tasks = self._tasks(whole_speakers)
        return progress(parallel_map(lambda task: work(*task), tasks, self.workers), len(tasks), label)

    def transcribed(
        self, indices: Sequence[int], work: Callable[[int, Timeline, Words], Result]
    ) -> list[Result]:
        """Give `work` each utterance's number, speech and words. Those that fail are named and left out."""
        transcripts = self.transcripts
        assert transcripts is not None
        return list(
            self.corpus.attempt(indices, lambda at: work(at, self.corpus.speech(at), transcripts[at]))
        )

    def mark(self, *other_inputs: object) -> Mark | None:
        if self.run.shard is None:
            return None
        return self.run.mark(
            self.engine.fingerprint,
            self.corpus.identity,
            self.transcripts,
            self.engine.given_terms,
            *other_inputs,
        )

    def finish(self, used: int, done: str) -> None:
        """Call this before the output replaces an older one."""
        self.corpus.finish()
        self.engine.report_words()
        self.corpus.skips.require_some(used, self.corpus.name, self.run.shard)
        log.info("%s %s; %s", done, counted(used, "utterance"), self.corpus.skips)
