"""One round of learning. `main` is the process that the server starts for it."""

import os
import pickle
import sys
import threading
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from asrtk.adaptation.held_out import HeldOutSentence, normaliser_for, scored
from asrtk.adaptation.reports import AutoOptions
from asrtk.adaptation.steps import Chain, chain_digests, inheriting
from asrtk.base.batch import progress_span, watching_progress
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.memory import reuse_freed_memory
from asrtk.base.temporary import remove_temporaries
from asrtk.corpus.datadir import DataDir
from asrtk.engines.capabilities import HmmInternals
from asrtk.engines.interface import Engine
from asrtk.engines.opening import ModelChoice
from asrtk.engines.requests import Decoding, Learning
from asrtk.engines.searching import SearchSpace
from asrtk.store.speaker_files import AdaptationFile, SpeakerRecords
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.enrol.takes import SPEAKER, Takes
from asrtk.workflows.run import Run
from asrtk.workflows.serve.history import PREFIX
from asrtk.workflows.serve.versions import Check
from asrtk.workflows.transcribe import transcribe

_TRAINING_SHARE = 0.9  # of the progress shown


@dataclass(frozen=True)
class Lesson:
    model: ModelChoice
    fingerprint: str
    space: SearchSpace
    run: Run
    folder: Path
    training: Collection[str]  # ids; an utterance that is reviewed later waits for the next round
    held_out: Collection[str]
    language: str | None
    current: Path | None  # the version to beat
    start: Path | None  # the version to go on from
    out: Path


@dataclass(frozen=True)
class Outcome:
    check: Check | None = None  # None if training changed nothing
    is_better: bool = False  # then `out` holds it


def chain_in(file: Path | None, engine: Engine) -> Chain:
    if file is None:
        return []
    stored = AdaptationFile(file, engine)
    return stored[stored.chosen(None)]


def _counted(sentences: list[HeldOutSentence], learnt: int, unit: str) -> Check:
    """In characters where the words tie, as they do when nearly all are wrong."""
    if sum(sentence.mended[0] for sentence in sentences):
        counts = [(each.words, each.errors_after, each.errors_before) for each in sentences]
    else:
        counts = [
            (each.characters, each.character_errors_after, each.character_errors_before) for each in sentences
        ]
        unit = "character"
    length, errors, parent_errors = map(sum, zip(*counts, strict=True))
    return Check(learnt, length, errors, parent_errors, unit)


def _compared(engine: Engine, lesson: Lesson, speech: DataDir, chains: list[Chain], learnt: int) -> Outcome:
    """Without the corrected names, some of which came from these very sentences."""
    request, said = Decoding(lesson.space, language=lesson.language), speech.transcripts or {}

    def heard_by(chain: Chain) -> dict[str, list[str]]:
        heard = {}
        for name in lesson.held_out:
            try:
                if name in said:
                    heard[name] = transcribe(engine, speech.keeping([name]), request, chain).text.split()
            except UtteranceError:
                continue
        return heard

    before, after = map(heard_by, chains)
    if not (names := [name for name in before if name in after]):
        raise AsrtkError(f"{lesson.folder}: none of the held-out recordings can be read")
    normaliser = normaliser_for([said[name] for name in names], engine.spoken_language(lesson.language))
    sentences = [scored((name, said[name], before[name], after[name]), normaliser) for name in names]
    check = _counted(sentences, learnt, normaliser.unit)
    return Outcome(check, check.errors < check.parent_errors)


def learn(lesson: Lesson) -> Outcome:
    engine = lesson.model.open()
    if engine.fingerprint != lesson.fingerprint:
        raise AsrtkError(f"{engine.name} has changed since the server started; start it again")
    current, start = chain_in(lesson.current, engine), chain_in(lesson.start, engine)
    speech = Takes(lesson.folder).speech()
    names = (utterance.id for utterance in speech.utterances)
    taught = {name for name in names if name in lesson.training or not name.startswith(PREFIX)}
    # They tell a network when to stop. Its folds would take three times as long, and learn less.
    guides = () if isinstance(engine, HmmInternals) else tuple(lesson.held_out)
    training = speech.keeping(taught.union(guides))
    request = Learning(
        options=AutoOptions(count_words=True), space=lesson.space, language=lesson.language, held_out=guides
    )
    earlier = SpeakerRecords[Chain](lesson.start, {SPEAKER: start}) if start else None
    with engine.reserved():
        with progress_span(0, _TRAINING_SHARE):
            job = Adapting(engine, training, request, lesson.run, earlier=earlier)
            chain = inheriting(job.in_memory()[SPEAKER], current)
        if chain_digests(chain) == chain_digests(current):
            return Outcome()
        outcome = _compared(engine, lesson, speech, [current, chain], job.reports[0].utterances)
    if outcome.is_better:
        # Without its report, which quotes sentences that the speaker may delete.
        settings = engine.origin.added_to(lesson.run.settings)
        AdaptationFile.save(lesson.out, [(SPEAKER, chain)], engine.fingerprint, settings, None, False)
    return outcome


def _end_with_the_server() -> None:
    """The server holds our standard input open, so this notices even if it is killed."""
    while os.read(0, 1):
        pass
    remove_temporaries()
    os._exit(1)


def main() -> None:
    """A `Lesson` comes in on standard input. Shares done go out, and then an `Outcome` or an error's text."""
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # what a library prints is no reply

    def reply(message: object) -> None:
        replies.write(pickle.dumps(message))

    lesson = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    reuse_freed_memory()
    try:
        with watching_progress(reply):
            reply(learn(lesson))
    except (AsrtkError, OSError, MemoryError) as error:
        reply(str(error) or "out of memory")
