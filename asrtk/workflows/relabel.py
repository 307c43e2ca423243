"""Telling which word each recording is, by comparing a speaker's recordings with each other."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from asrtk.adapt.chain import Adapter
from asrtk.adapt.labelling import MIN_TOKENS_PER_WORD, Label, Labeller
from asrtk.adaptation.steps import moving_steps
from asrtk.base import kinds
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.shards import marked_text
from asrtk.confidence.measures import MAX_RIVAL_WORDS, ConfidenceScorer, Score
from asrtk.confidence.table import HEADER, confidence_row
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.interface import expect
from asrtk.frontend.speech import Speech
from asrtk.search.align import Segment
from asrtk.store.model_aids import trees_for
from asrtk.workflows.batch import Batch

Token = tuple[Speech, str | None]  # with the word that its transcript gives


def relabel(batch: Batch, hyp: Path, conf: Path | None) -> None:
    engine = require_hmm(batch.engine)
    model, corpus = engine.model, batch.corpus
    adapter = Adapter(model, trees_for(model, None))  # refuses a hybrid model
    graphs = ConfidenceScorer(model, engine.pronouncer).word_graphs
    if len(graphs) < 2:
        raise AsrtkError(
            f"{model.name}: relabelling needs a lexicon of 2 to {MAX_RIVAL_WORDS} words. For a larger one, "
            "use `asrtk decode` with `self_adapt=speaker`"
        )

    def token(index: int) -> Token:
        speech = expect(corpus.speech(index), Speech)
        if batch.transcripts is None:
            return speech, None
        words = engine.graph(speech.id, batch.transcripts[index]).words
        if len(words) != 1 or words[0] not in graphs:
            raise UtteranceError("not one word", "its transcript is not a single word of the lexicon")
        return speech, words[0]

    def label_speaker(speaker: str, indices: Sequence[int]) -> list[tuple[Token, Label]]:
        tokens = list(corpus.attempt(indices, token))
        if len(tokens) < 2:
            for speech, _ in tokens:
                corpus.skips.add(
                    speech.id, UtteranceError("alone", f"{speaker} has no other to compare it with")
                )
            return []
        given = [word for _, word in tokens if word]
        if len(tokens) < MIN_TOKENS_PER_WORD * (words := len(set(given) or graphs)):
            log.warning("%s: %d recordings of %d words are too few to trust", speaker, len(tokens), words)
        labeller = Labeller(adapter.after(moving_steps(batch.chains[speaker])), graphs)
        labels = labeller([speech for speech, _ in tokens], given or None)
        return list(zip(tokens, labels, strict=True))

    used = rejected = changed = 0
    with ExitStack() as stack:
        text = stack.enter_context(marked_text(hyp, kinds.TEXT, batch.mark(), "hyp"))
        table = conf and stack.enter_context(marked_text(conf, kinds.CONF, batch.mark(), "scores"))
        if table:
            table.write(HEADER)
        for labelled in batch.each_task(label_speaker, "speakers", whole_speakers=True):
            for (speech, given), label in labelled:
                if label.is_foreign:
                    log.warning("left out %s: it is unlike any of the speaker's words", speech.id)
                else:
                    text.write(f"{speech.id} {label.word}\n")
                used, rejected = used + 1, rejected + label.is_foreign
                changed += not label.is_foreign and given not in (None, label.word)
                if table:
                    score = Score("utterance", Segment("-", 0, speech.frame_count), label.probability)
                    table.write(
                        f"{confidence_row(speech, score)}\t{label.probability * (not label.is_foreign):.5f}\n"
                    )
        batch.finish(used, "compared")
    log.info(
        "rejected %d%s", rejected, f"; changed {changed} of the transcripts" if batch.transcripts else ""
    )
