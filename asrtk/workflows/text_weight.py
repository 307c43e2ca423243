"""Choosing the weight of the user's text, by how well their transcribed sentences are recognised."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.steps import Chain, SoleTerms, Terms
from asrtk.base.batch import check_cancelled
from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Timeline
from asrtk.engines.interface import Recognise
from asrtk.evaluate.errors import ErrorCounts, count_errors
from asrtk.evaluate.significance import SIGNIFICANT, paired_test
from asrtk.language.comparing import Normaliser
from asrtk.language.spelling import fold_case, without_annotations
from asrtk.language.words import spoken_length
from asrtk.language.writing import Writing

WEIGHTS = (1.0, 0.0, 0.5, 2.0)  # the default first
_MOST_SENTENCES, _LONGEST_SENTENCE = 20, 50  # the second is in words
_FEWEST_SENTENCES = 6  # with fewer, no paired test is significant

Sentences = Mapping[int, Sequence[str]]  # by utterance's number


def held_out_sentences(transcripts: Sentences) -> Sentences:
    """A few, spread over the speech. Empty if they are too few to tell anything."""
    usable = [index for index, words in transcripts.items() if 0 < spoken_length(words) <= _LONGEST_SENTENCE]
    count = min(len(usable), _MOST_SENTENCES) if len(usable) >= _FEWEST_SENTENCES else 0
    return {index: transcripts[index] for index in (usable[n * len(usable) // count] for n in range(count))}


def _letters(text: str) -> str:
    return re.sub(r"\W", "", fold_case(text))


def _without(writing: Writing, sentences: Sentences) -> Writing | None:
    """People read from their own writing. A recording may hold several of its sentences, or a part of one."""
    said = [_letters("".join(without_annotations(words))) for words in sentences.values()]

    def is_said(sentence: str) -> bool:
        letters = _letters(sentence)
        return any(letters in transcript or transcript in letters for transcript in said if transcript)

    return writing.without(is_said)


def _errors(
    recognise: Recognise, chain: Chain, sentences: Sentences, normaliser: Normaliser
) -> dict[str, ErrorCounts]:
    counts, heard = {}, list[str]()

    def report(_: Timeline, outcome: Outcome) -> None:
        heard.extend([] if isinstance(outcome, UtteranceError) else outcome.text)

    for index, words in sentences.items():
        check_cancelled()
        heard.clear()
        recognise(chain, [index], report)
        counts[str(index)] = count_errors(*normaliser(words, heard))
    return counts


def with_chosen_weight(
    terms: Terms, sentences: Sentences, recognise: Recognise, start: Chain, language: str | None
) -> tuple[Terms, str]:
    """Returns the terms, and a remark on the choice. `start` must not have been trained on the sentences."""
    if not (terms.writing and (rest := _without(terms.writing, sentences))):
        return terms, ""
    normaliser = Normaliser.suiting(sentences.values(), language, numerals=True)
    errors = {
        weight: _errors(
            recognise,
            [*start, SoleTerms(terms.terms, terms.pronunciations, terms.replacements, rest, weight)],
            sentences,
            normaliser,
        )
        for weight in WEIGHTS
    }
    totals = {weight: sum(counts.errors for counts in errors[weight].values()) for weight in WEIGHTS}
    default = WEIGHTS[0]
    clearly_better = [
        weight
        for weight in WEIGHTS
        if totals[weight] < totals[default]
        and paired_test(errors[weight], errors[default]).p_value < SIGNIFICANT
    ]
    chosen = min(clearly_better, key=totals.__getitem__, default=default)
    verdict = f"the text gets weight {chosen:g}" if chosen else "the text is kept but not used"
    evidence = f"{totals[0.0]} held-out words wrong without it and {totals[chosen or default]} with it"
    return replace(terms, text_weight=chosen), f"{verdict}: {evidence}"
