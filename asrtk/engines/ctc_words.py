"""The user's words and text in a CTC model without `lm=`, which knows letters but no language."""

import functools
import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrtk.acoustic.model import SearchDefaults
from asrtk.adaptation.steps import Terms
from asrtk.confidence.recognition import ScoredWord
from asrtk.language.alphabet import Alphabet
from asrtk.language.automaton import WordAutomaton
from asrtk.language.compiling import grammar_automaton
from asrtk.language.frequencies import common_words, list_name, listed_form
from asrtk.language.spelling import fold_words
from asrtk.language.words import has_unspaced_script, language_by_letters
from asrtk.language.writing import Writing
from asrtk.search.letters import spelling_score

_COMMON_WORDS = 100_000  # rarer ones are left to be spelt, so that the search starts quickly
_SENTENCE_WORDS = 12
_SENTENCES_SAMPLED = 200
_LEAST_SHARE_KNOWN = 0.6  # of the text's words; with fewer, it is not in the general model's language
# Nats a letter by which a term may fit worse than what was heard, if that is a common word, a string that is
# none, or in an unknown language. Chosen on the learners' training speakers and on a native voice.
_OVER_A_WORD, _OVER_NO_WORD, _OVER_UNKNOWN = 1.5, 3.0, 2.0
_LEAST_COMMON_FREQUENCY = 1e-6


def term_allowances(words: Sequence[str], language: str | None) -> list[float]:
    """For each word heard. A real word is more often right, so a term must fit better to replace it."""
    common = common_words(language) if language else None
    frequencies = [
        common.model.probability(listed_form(word, language), True) if common else 0 for word in words
    ]
    if not any(are_common := [frequency > _LEAST_COMMON_FREQUENCY for frequency in frequencies]):
        return [_OVER_UNKNOWN] * len(words)
    return [_OVER_A_WORD if is_common else _OVER_NO_WORD for is_common in are_common]


class GeneralModel(NamedTuple):
    """The defaults were chosen on the learners' training speakers and on a native voice."""

    automaton: WordAutomaton
    name: str
    lm_weight: float = 1.5
    # By how much the words found may fit worse than letters that spell no word of the vocabulary.
    unlisted_nats: float = 10.0
    unlisted_nats_a_letter: float = 2.0

    @property
    def search(self) -> SearchDefaults:
        return SearchDefaults(self.lm_weight, word_penalty=0.0, silence_penalty=0.0, beam=20.0)


def _unigrams(probabilities: dict[str, float]) -> WordAutomaton:
    arcs = ((0, word, math.log(probability), 0) for word, probability in probabilities.items())
    return grammar_automaton(arcs, {0: -math.log(_SENTENCE_WORDS)})


@functools.lru_cache(maxsize=2)
def _model_of_language(language: str | None) -> GeneralModel | None:
    if language == "en" and find_spec("pocketsphinx"):
        from asrtk.toolkits.sphinx.stock import stock_model

        if trigram := stock_model().language_model:
            return GeneralModel(trigram.value, "the trigram of en-us")
    import wordfreq

    if (listed := list_name(language)) is None or language == "sr":  # its list is in Latin letters alone
        return None
    frequencies = wordfreq.get_frequency_dict(listed)
    common = {word: frequencies[word] for word in wordfreq.top_n_list(listed, _COMMON_WORDS)}
    return GeneralModel(_unigrams(common), f"the word frequencies of {language}")


def _share_known(text: Sequence[str], automaton: WordAutomaton) -> float:
    vocabulary, words = set(automaton.words), fold_words(" ".join(text).split())
    return sum(word in vocabulary for word in words) / max(len(words), 1)


@functools.lru_cache(maxsize=4)
def general_model(alphabet: Alphabet, language: str | None, writing: Writing) -> GeneralModel:
    """The language is only a guess from the alphabet unless it was named, so the text must bear it out."""
    sample = writing.sentences[:: len(writing.sentences) // _SENTENCES_SAMPLED + 1]
    general = _model_of_language(language or alphabet.language or language_by_letters(sample))
    if general and (language or _share_known(sample, general.automaton) >= _LEAST_SHARE_KNOWN):
        return general
    letters = [letter for letter in alphabet.letters if has_unspaced_script(letter)] or list(alphabet.letters)
    # Most words are then outside the vocabulary, so spelling one must cost little.
    return GeneralModel(_unigrams(dict.fromkeys(letters, 1 / len(letters))), "single letters", 1.0, 2.0, 0.0)


def mixed_model(general: GeneralModel, terms: Terms, alphabet: Alphabet) -> WordAutomaton:
    """Its words are spelt as the network spells them."""
    mixed = terms.in_language_model(general.automaton)
    spelt = [word if word[0] in "<[" else "".join(alphabet.spelling(word)) or word for word in mixed.words]
    return replace(mixed, words=spelt)


def _overlapping(
    searched: Sequence[ScoredWord], greedy: Sequence[ScoredWord]
) -> Iterator[tuple[list[ScoredWord], list[ScoredWord], int, int]]:
    """Cut both where neither is within a word. Yields each part's words, start and stop."""
    parts: tuple[list[ScoredWord], list[ScoredWord]] = ([], [])
    start = stop = 0
    tagged = [(word, side) for side, words in enumerate((searched, greedy)) for word in words]
    for word, side in sorted(tagged, key=lambda entry: entry[0].start):
        if word.start >= stop and any(parts):
            yield *parts, start, word.start
            parts, start = ([], []), stop
        parts[side].append(word)
        stop = max(stop, word.stop)
    if any(parts):
        yield *parts, start, stop


def with_unlisted_words(
    searched: Sequence[ScoredWord],
    greedy: Sequence[ScoredWord],
    vocabulary: Container[str],
    emissions: np.ndarray,
    alphabet: Alphabet,
    general: GeneralModel,
) -> list[ScoredWord]:
    """Where the network clearly spells something that is not in the vocabulary, its letters stay."""
    words = []
    for found, spelt, start, stop in _overlapping(searched, greedy):
        unlisted = [word.label for word in spelt if word.label not in vocabulary]
        if unlisted:
            frames, letters = emissions[start:stop], alphabet.numbered([word.label for word in found])
            lost = frames.max(axis=1).sum() - spelling_score(frames, letters, alphabet)
            if lost > sum(
                general.unlisted_nats + general.unlisted_nats_a_letter * len(label) for label in unlisted
            ):
                found = spelt
        words += found
    return _spaced_as_heard(words, emissions, alphabet)


def _spaced_as_heard(words: list[ScoredWord], emissions: np.ndarray, alphabet: Alphabet) -> list[ScoredWord]:
    """In a script without spaces, words are parted only where the network writes a separator."""
    for place, (before, word) in enumerate(pairwise(words), 1):
        if has_unspaced_script(before.label[-1] + word.label[0]):
            between = emissions[before.stop : word.start + 1].argmax(axis=1).tolist()
            words[place] = word._replace(joined=alphabet.separator not in between)
    return words
