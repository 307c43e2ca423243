"""What a misspelt word may stand for: listed words a letter or two away, or a space more or less."""

import functools
import itertools
import math

from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrtk.language.frequencies import common_words, listed_form
from asrtk.language.spelling import capitalised, lower_case
from asrtk.language.words import is_word_character

_RARE = 1e-6  # the frequency below which a word is doubted
_RAREST_PAIR = 1e-10  # the product of the frequencies of a split word's parts
_SHORTEST_DOUBTED, _SHORTEST_PART = 3, 2  # letters
_EDIT_NATS, _MOST_OFFERED = 4.0, 10
_WORDS_KEPT = 1 << 12
_LISTED_IN_PARTS = {"ko"}  # its list holds stems and endings apart, so most right words are unlisted
_HALF_SPACE = "\u200c"


def _frequency(word: str, language: str) -> float:
    common = common_words(language)
    return common.model.probability(listed_form(word, language), True) if common else 0.0


def _letters_of(word: str) -> str:
    """Up to its closing punctuation. Empty if it is more than a plain word."""
    letters = "".join(itertools.takewhile(lambda mark: is_word_character(mark) or mark == _HALF_SPACE, word))
    is_plain = not any(map(str.isdigit, letters)) and not any(map(is_word_character, word[len(letters) :]))
    return letters if is_plain else ""


@functools.lru_cache(_WORDS_KEPT)
def _near(letters: str, language: str) -> list[str]:
    common = common_words(language)
    if not common or len(letters) < _SHORTEST_DOUBTED or _frequency(letters, language) >= _RARE:
        return []
    most_edits = 1 if len(letters) == _SHORTEST_DOUBTED else 2
    found = process.extract(
        letters.casefold(), common.spellings, scorer=Levenshtein.distance, score_cutoff=most_edits, limit=None
    )
    costs = {
        word: _EDIT_NATS * edits - math.log(_frequency(word, language) or _RAREST_PAIR)
        for word, edits, _ in found
        if edits and _letters_of(word) == word
    }
    splits = ((letters[:at], letters[at:]) for at in range(_SHORTEST_PART, len(letters) - _SHORTEST_PART + 1))
    return [
        # The lists are case-folded, which loses the form that Greek's sigma has at the end of a word.
        *(
            word[:-1] + word[-1].replace("\N{GREEK SMALL LETTER SIGMA}", "\N{GREEK SMALL LETTER FINAL SIGMA}")
            for word in sorted(costs, key=costs.__getitem__)[:_MOST_OFFERED]
        ),
        *(
            f"{head} {tail}"
            for head, tail in splits
            if _frequency(head, language) * _frequency(tail, language) > _RAREST_PAIR
        ),
    ]


def near_words(word: str, language: str) -> list[str]:
    """With the word's capital and closing punctuation. A word that is in common use has none."""
    if language in _LISTED_IN_PARTS:
        return []
    letters = _letters_of(word)
    return [
        (capitalised(near, language) if word[0].isupper() else near) + word[len(letters) :]
        for near in _near(lower_case(letters, language), language)
    ]


def is_one_word(first: str, second: str, language: str) -> bool:
    """Whether two neighbours make a common word when they are joined."""
    if language in _LISTED_IN_PARTS or _letters_of(first) != first or not _letters_of(second):
        return False
    return _frequency(first + _letters_of(second), language) >= _RARE
