"""Telling a wrong transcript from an accent, by the letters that a network hears."""

import functools
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrtk.language.comparing import letters_compared
from asrtk.neural.training import Sentence

# Share of letters misheard. Below the first a transcript is kept; unrelated sentences reach the second.
_SURELY_RIGHT, _UNRELATED = 0.55, 0.8
# How much better than other sentences' words a true transcript must fit, for a voice barely understood.
_LEAD_OVER_CHANCE = 0.08
_MOST_RIVALS = 20


def mismatched(said: Sequence[Sentence], heard: Sequence[Sequence[str]]) -> list[bool]:
    """A transcript is wrong if the letters heard fit it poorly, and hardly better than the others do."""
    pairs = [
        letters_compared(sentence.words, words, sentence.language)
        for sentence, words in zip(said, heard, strict=True)
    ]
    texts, wrong = [text for text, _ in pairs], []
    for text, letters_heard in pairs:
        distance = functools.partial(Levenshtein.normalized_distance, letters_heard)
        rivals = [distance(other) for other in texts[:_MOST_RIVALS] if other != text]
        chance = float(np.mean([*rivals, _UNRELATED]))
        wrong.append(distance(text) > max(_SURELY_RIGHT, chance - _LEAD_OVER_CHANCE))
    return wrong


def _distance(said: Sentence, heard: Sequence[str]) -> float:
    return Levenshtein.normalized_distance(*letters_compared(said.words, heard, said.language))


def is_another(heard: Sequence[str], said: Sequence[Sentence]) -> bool:
    """Whether the words heard are those of some transcript, as when files have been mixed up."""
    return any(_distance(sentence, heard) <= _SURELY_RIGHT for sentence in said[:_MOST_RIVALS])
