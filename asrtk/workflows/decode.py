"""Recognising speech."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.steps import Chain
from asrtk.base.atomic import atomic_text
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.guard import check_replaceable
from asrtk.base.shards import marked_text
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.recognition import Recognition, with_terms
from asrtk.corpus.writers.file_names import file_stems
from asrtk.engines.interface import Engine, Recognise
from asrtk.engines.requests import Aids, Decoding
from asrtk.language.terms import respellings
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.batch import Batch
from asrtk.workflows.results import CAPTIONS, OUTPUT_KINDS, PER_RECORDING, ResultFormat

Shown = TypeVar("Shown")
_BY_SPEAKER = ("online", "speaker")


def recogniser_with_terms(engine: Engine, utterances: Utterances, request: Decoding) -> Recognise:
    """The engine's, which also listens for the request's terms, and spells as the word list says."""
    recognise, asked_terms = (
        engine.recogniser(utterances, request),
        engine.as_terms(request.terms, request.writing),
    )

    def with_spelling(
        chain: Chain, indices: Sequence[int], report: Callable[[Timeline, Outcome], None]
    ) -> Chain:
        chain = [asked_terms, *chain] if asked_terms else chain
        known = engine.terms_for(chain)

        def respelt(speech: Timeline, outcome: Outcome) -> None:
            if known and not isinstance(outcome, UtteranceError):
                outcome.words = with_terms(
                    outcome.words, respellings(outcome.labels, known.terms, known.replacements)
                )
            report(speech, outcome)

        return recognise(chain, indices, respelt)

    return with_spelling


def decode(
    batch: Batch, request: Decoding, show: Callable[[Timeline, Recognition], Shown]
) -> Iterator[tuple[str, Chain, dict[str, Shown | None]]]:
    """Yield a speaker, the chain learnt, and results by utterance, with None where the search found nothing.

    `show` reduces each result at once, so that frames and lattices need not wait.
    """
    if request.aids != Aids() and not request.adapting.self_adapt:
        raise UsageError("`tree=` and `eigenspace=` need `self_adapt=`")
    recognise = recogniser_with_terms(batch.engine, batch.corpus, request)

    def task(speaker: str, indices: Sequence[int]) -> tuple[str, Chain, dict[str, Shown | None]]:
        results: dict[str, Shown | None] = {}

        def report(speech: Timeline, outcome: Outcome) -> None:
            if isinstance(outcome, UtteranceError):
                batch.corpus.skips.add(speech.id, outcome)
            results[speech.id] = None if isinstance(outcome, UtteranceError) else show(speech, outcome)

        return speaker, recognise(batch.chains[speaker], indices, report), results

    def tasks() -> Iterator[tuple[str, Chain, dict[str, Shown | None]]]:
        recognised = 0
        for done in batch.each_task(task, "decoding", request.adapting.self_adapt in _BY_SPEAKER):
            recognised += sum(result is not None for result in done[2].values())
            yield done
        batch.finish(recognised, "decoded")

    return tasks()


def decode_to_text(batch: Batch, request: Decoding) -> dict[str, str]:
    tasks = decode(batch, request, lambda _, heard: " ".join(heard.text))
    return {name: text for _, _, results in tasks for name, text in results.items() if text is not None}


def _is_folder(batch: Batch, suffix: str, path: Path) -> bool:
    if path.suffix.lower() != f".{suffix}" and str(path) != "-" and not path.is_file():
        return True
    if len(batch.corpus) > 1:
        raise UsageError(
            f"`{suffix}=` {path}: a file holds one recording, not {len(batch.corpus)}; name a folder"
        )
    return False


def _files_in(folder: Path, suffix: str, batch: Batch) -> dict[str, Path]:
    """By utterance id. A file that may not be replaced is refused now, before the work is done."""
    files = {
        utterance: folder / f"{stem}.{suffix}" for utterance, stem in file_stems(batch.corpus.titles).items()
    }
    for path in files.values():
        check_replaceable(path, OUTPUT_KINDS[suffix])
    return files


def decode_to_files(batch: Batch, request: Decoding, form: ResultFormat, save_adaptation: Path | None) -> int:
    """Returns how many utterances or words were rejected."""
    if save_adaptation and request.adapting.self_adapt not in _BY_SPEAKER:
        raise UsageError("`save_adaptation=` needs `self_adapt=online` or speaker")
    files_by_output = {
        name: _files_in(path, name, batch)
        for name, path in form.outputs.items()
        if name in PER_RECORDING and _is_folder(batch, name, path)
    }
    request = replace(
        request,
        posteriors=bool(form.outputs.keys() & {"ctm", "json", "nbest", *CAPTIONS}),
        log_odds=bool(form.reject) or "scores" in form.outputs,
        sentences=form.nbest if "nbest" in form.outputs else 1,
    )
    tasks, mark, rejected = decode(batch, request, form.lines), batch.mark(), 0
    with ExitStack() as stack:
        streams = {
            name: stack.enter_context(marked_text(path, OUTPUT_KINDS[name], mark, name))
            for name, path in form.outputs.items()
            if name not in files_by_output
        }
        for name, stream in streams.items():
            stream.write(form.header(name))

        def speakers() -> Iterator[tuple[str, Chain]]:
            nonlocal rejected
            for speaker, chain, results in tasks:
                for utterance, result in results.items():
                    lines, count = result or ({"hyp": utterance + "\n"}, 0)
                    rejected += count
                    for name, text in lines.items():
                        if name in files_by_output:
                            with atomic_text(files_by_output[name][utterance], OUTPUT_KINDS[name]) as file:
                                file.write(text)
                        else:
                            streams[name].write(text)
                yield speaker, chain

        if save_adaptation:
            AdaptationFile.save(
                save_adaptation,
                speakers(),
                batch.engine.fingerprint,
                batch.engine.origin.added_to(batch.run.settings),
                mark,
                batch.corpus.names_speakers,
            )
        else:
            for _ in speakers():
                pass
    return rejected
