"""asrtk decode"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import click

from asrtk.adapt.chain import Adapter
from asrtk.adapt.self_adapt import Listener, Outcome, SelfAdapter, SelfAdaptOptions
from asrtk.adapt.steps import Chain
from asrtk.base.batch import log
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.shards import marked_text
from asrtk.cli.common import PATH, command, options_from
from asrtk.cli.utterances import Batch, batch_options, language_options, stored_settings
from asrtk.confidence.rejection import Rejection, RejectionOptions
from asrtk.engines.language import Language
from asrtk.frontend.speech import Speech
from asrtk.search.decoder import SearchOptions
from asrtk.store.model_aids import read_eigenspace, trees_for
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.results import ResultFormat


@dataclass
class _Done:
    """One task's results, already as text, so that frames and lattices need not wait."""

    speaker: str
    lines: list[dict[str, str]] = field(default_factory=list)
    recognised: int = 0
    rejected: int = 0
    chain: Chain = ()


@command("decode", "MODEL", "FEATS", "HYP", example="asrtk decode en-us new.wav - --adaptation me.h5")
@language_options
@options_from(SearchOptions, "search")
@options_from(SelfAdaptOptions, "adapting")
@click.option("--tree", type=PATH, help="For --self-adapt. Without it, the default tree is built.")
@click.option("--eigenspace", type=PATH, help="For --self-adapt: use this eigenspace, not the model's own.")
@click.option("--save-adaptation", type=PATH, help="Keep what --self-adapt online or speaker has learnt.")
@click.option(
    "--reject",
    type=click.Choice(["mark", "drop"]),
    help="Write <rejected> for, or leave out, what log-odds rejects.",
)
@click.option(
    "--reject-level",
    type=click.Choice(["utterance", "word"]),
    default="utterance",
    help="What --reject judges.",
)
@options_from(RejectionOptions, "rejecting")
@click.option("--ctm", type=PATH, help="Also write word times, with posteriors as confidences.")
@click.option(
    "--confidence", "scores", type=PATH, help="Also write log-odds scores of utterances and words, as CONF."
)
@click.option("--nbest-list", type=PATH, help="Also write the best sentences: id, rank, score, words.")
@click.option("--nbest", type=click.IntRange(1, 10000), default=10, help="How many.")
@batch_options
def run(
    batch: Batch,
    hyp: Path,
    language: Language,
    search: SearchOptions,
    adapting: SelfAdaptOptions,
    tree: Path | None,
    eigenspace: Path | None,
    save_adaptation: Path | None,
    reject: str | None,
    reject_level: str,
    rejecting: RejectionOptions,
    ctm: Path | None,
    scores: Path | None,
    nbest_list: Path | None,
    nbest: int,
) -> None:
    """Recognise speech. HYP may be `-`.

    FEATS may also be a data directory, a folder of recordings or one audio file. Recordings of over a
    minute are cut at their pauses.
    """
    mode, model = adapting.self_adapt, batch.model
    if save_adaptation and mode not in ("online", "speaker"):
        raise UsageError("--save-adaptation needs --self-adapt online or speaker")
    if (tree or eigenspace) and not mode:
        raise UsageError("--tree and --eigenspace need --self-adapt")
    rejection = Rejection(model, rejecting)
    listener = Listener(
        language.decoder(model, batch.pronouncer, search),
        posteriors=adapting.weigh_by in ("posterior", "both"),
        rejection=rejection if adapting.weigh_by in ("log-odds", "both") else None,
        final=(bool(ctm or nbest_list), rejecting.background if reject or scores else None),
    )
    adapter = (
        Adapter(model, trees_for(model, tree), read_eigenspace(eigenspace, model) if eigenspace else None)
        if mode
        else None
    )
    outputs = {
        name: path
        for name, path in {"hyp": hyp, "ctm": ctm, "scores": scores, "nbest": nbest_list}.items()
        if path
    }
    results = ResultFormat(list(outputs), rejection, reject, reject_level, nbest)

    def decode_task(speaker: str, indices: Sequence[int]) -> _Done:
        done = _Done(speaker)
        for speech, outcome in _outcomes(batch, indices, listener, adapter, adapting, done):
            if isinstance(outcome, UtteranceError):
                batch.corpus.skips.add(speech.id, outcome)
                done.lines.append({"hyp": speech.id + "\n"})
                continue
            lines, rejected = results.lines(speech, outcome)
            done.lines.append(lines)
            done.recognised, done.rejected = done.recognised + 1, done.rejected + rejected
        return done

    mark = batch.mark()
    with ExitStack() as stack:
        streams = {name: stack.enter_context(marked_text(path, mark, name)) for name, path in outputs.items()}
        for name, stream in streams.items():
            stream.write(results.header(name))

        def speakers() -> Iterator[tuple[str, Chain]]:
            recognised = rejected = 0
            for done in batch.each_task(
                decode_task, "decoding", whole_speakers=mode in ("online", "speaker")
            ):
                for lines in done.lines:
                    for name, text in lines.items():
                        streams[name].write(text)
                recognised, rejected = recognised + done.recognised, rejected + done.rejected
                yield done.speaker, done.chain
            batch.finish(recognised, "decoded")
            if reject:
                log.info(
                    "rejected %d %ss above the threshold of %g",
                    rejected,
                    reject_level,
                    rejection.threshold(reject_level),
                )

        if save_adaptation:
            AdaptationFile.save(
                save_adaptation,
                speakers(),
                model.fingerprint,
                stored_settings(),
                mark,
                batch.corpus.names_speakers,
            )
        else:
            for _ in speakers():
                pass


def _outcomes(
    batch: Batch,
    indices: Sequence[int],
    listener: Listener,
    adapter: Adapter | None,
    options: SelfAdaptOptions,
    done: _Done,
) -> Iterator[tuple[Speech, Outcome]]:
    speeches = batch.attempt(indices, lambda _, speech: speech, causal=options.self_adapt == "online")
    if adapter is None:
        model = batch.adapted(done.speaker)
        yield from ((speech, listener.hear(model, speech, final=True)) for speech in speeches)
        return
    start = batch.chains[done.speaker]
    own = SelfAdapter(adapter.after(start), listener, options)
    if options.self_adapt == "speaker":
        listed = list(speeches)
        yield from zip(listed, own.whole_speaker(listed), strict=True)
    else:
        yield from ((speech, own.next_utterance(speech)) for speech in speeches)
    if not own.used:
        log.warning("%s: everything was rejected or unrecognised, so the model stays as it was", done.speaker)
    if options.self_adapt != "utterance":
        done.chain = [*start, *own.steps]
