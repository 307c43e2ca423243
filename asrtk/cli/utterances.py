"""What the commands that go through utterances share."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.steps import apply_chain
from asrtk.base.batch import Shard, chunks, counted, log, parallel_map, part_of, progress
from asrtk.base.errors import UtteranceError
from asrtk.base.shards import Mark, content_digest, mark_for
from asrtk.cli.common import (
    PATH,
    adaptation_option,
    allow_commands_option,
    jobs_option,
    lexicon_option,
    shard_option,
    speaker_option,
)
from asrtk.engines.language import Language, model_with_lexicon, transcripts_for
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.graph import TranscriptGraph, transcript_graph
from asrtk.store.features import open_corpus
from asrtk.store.speaker_files import SpeakerChains

Result = TypeVar("Result")
_UTTERANCES_PER_TASK = 50


@dataclass
class Batch:
    """A model and the utterances that one command runs it on."""

    model: Model
    corpus: Corpus
    chains: SpeakerChains
    jobs: int
    shard: Shard | None
    cover_unknown: bool = False
    transcripts: dict[int, list[str]] | None = None

    @functools.cached_property
    def pronouncer(self) -> Pronouncer:
        return Pronouncer(self.model.units, self.model.lexicon.value, self.cover_unknown)

    def graph(self, index: int) -> TranscriptGraph:
        assert self.transcripts is not None
        return transcript_graph(
            self.pronouncer.resolve(self.corpus.ids[index], self.transcripts[index]), self.pronouncer
        )

    def tasks(self, whole_speakers: bool = False) -> list[tuple[str, Sequence[int]]]:
        """This shard's utterances, in runs that belong to one speaker."""
        wanted = range(len(self.corpus)) if self.transcripts is None else list(self.transcripts)
        if whole_speakers:
            return list(part_of(list(self.corpus.grouped(wanted).items()), self.shard))
        groups = self.corpus.grouped(part_of(wanted, self.shard))
        return [
            (speaker, run)
            for speaker, indices in groups.items()
            for run in chunks(indices, _UTTERANCES_PER_TASK)
        ]

    def adapted(self, speaker: str) -> Model:
        return apply_chain(self.model, self.chains[speaker])

    def each_task(
        self, work: Callable[[str, Sequence[int]], Result], label: str, whole_speakers: bool = False
    ) -> Iterator[Result]:
        tasks = self.tasks(whole_speakers)
        _ = self.pronouncer, self.model.units.state_is_speech  # made once, before the threads start
        return progress(parallel_map(lambda task: work(*task), tasks, self.jobs), len(tasks), label)

    def attempt(
        self, indices: Sequence[int], work: Callable[[int, Speech], Result], causal: bool = False
    ) -> Iterator[Result]:
        """Leave out, and name, the utterances that fail. If `causal`, no mean looks at later utterances."""
        heard = np.zeros(1)
        for index in indices:
            try:
                if causal:
                    heard = heard + self.corpus.statistics(index)
                yield work(index, self.corpus.speech(index, heard if causal else None))
            except UtteranceError as error:
                self.corpus.skips.add(self.corpus.ids[index], error)

    def mark(self) -> Mark | None:
        """Shards belong together if the model, the data, and every setting and other input agree."""
        if self.shard is None:
            return None
        return mark_for(
            self.shard, self.model.fingerprint, self.corpus.identity, self.transcripts, deciding_settings()
        )

    def finish(self, used: int, done: str) -> None:
        """Call this before the output replaces an older one."""
        self.corpus.finish()
        self.pronouncer.report_unknown_words()
        self.corpus.skips.require_some(used, self.corpus.name, self.shard)
        log.info("%s %s; %s", done, counted(used, "utterance"), self.corpus.skips)


def deciding_settings() -> list[tuple[str, object]]:
    """The running command's options that can change its result, with input files by their content."""
    given = click.get_current_context().params
    read = ("lexicon", "adaptation", "confidence", "lm", "grammar", "tree", "eigenspace", "prior")
    return [
        (name, content_digest(value) if name in read else value)
        for name, value in sorted(given.items())
        if name in read or not (value is None or isinstance(value, Path) or name in ("jobs", "shard"))
    ]


def stored_settings() -> dict[str, Any]:
    """The running command and its options, as an output file records them."""
    context = click.get_current_context()
    given = {name: value for name, value in context.params.items() if name not in ("jobs", "shard")}
    return {"command": context.command.name} | {
        name: value.name if isinstance(value, Path) else value for name, value in given.items()
    }


def batch_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn MODEL, FEATS, TEXT if there is one, and the options that go with them, into one `batch`."""

    @functools.wraps(function)
    def opened(
        model: Path,
        feats: Path,
        lexicon: Path | None,
        adaptation: Path | None,
        speaker: str | None,
        allow_commands: bool,
        jobs: int,
        shard: Shard | None,
        text: Path | None = None,
        unknown_words: str = "skip",
        **others: Any,
    ) -> None:
        loaded = model_with_lexicon(model, lexicon)
        corpus = open_corpus(feats, loaded, allow_commands)
        chains = SpeakerChains(
            adaptation, loaded, corpus.speakers, corpus.name, corpus.names_speakers, speaker
        )
        transcripts = None if text is None else transcripts_for(corpus, text)
        function(
            batch=Batch(loaded, corpus, chains, jobs, shard, unknown_words == "cover", transcripts), **others
        )

    result: Callable[..., Any] = opened
    for option in (
        shard_option,
        jobs_option,
        allow_commands_option,
        speaker_option,
        adaptation_option,
        lexicon_option,
    ):
        result = option(result)
    return result


unknown_words_option = click.option(
    "--unknown-words",
    type=click.Choice(["skip", "cover"]),
    default="skip",
    help="Skip their utterances, or cover them with the unknown-word model.",
)


def language_options(function: Callable[..., Any]) -> Callable[..., Any]:
    @click.option("--lm", type=PATH, help="An n-gram model: ARPA, gzipped ARPA or Sphinx .lm.bin.")
    @click.option("--grammar", type=PATH, help="A JSGF grammar.")
    @click.option("--isolated", is_flag=True, help="Each utterance is one word of the lexicon.")
    @click.option(
        "--word-loop", is_flag=True, help="Any words. The default, unless the model has a language model."
    )
    @click.option("--phone-loop", is_flag=True, help="Any phones.")
    @functools.wraps(function)
    def gathered(**given: Any) -> None:
        function(
            language=Language(**{field.name: given.pop(field.name) for field in fields(Language)}), **given
        )

    return gathered
