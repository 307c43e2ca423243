"""A language's common words, from the wordfreq package."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from asrtk.language.ngrams import NGrams, NGramTable
from asrtk.language.prefixes import PrefixModel
from asrtk.language.spelling import fold_letters
from asrtk.language.words import is_unspaced_language

_LIST_NAMES = {"no": "nb", "bs": "sh", "hr": "sh", "sr": "sh"}
_COMMONEST = 2000
_RAREST_SPELT = 650  # centibels: three words in ten million
_CENTIBEL = np.log(10) / 100  # wordfreq's unit, in nats


class CommonWords(NamedTuple):
    model: PrefixModel
    letter_nats: float  # the entropy of running text under the model, per letter
    commonest: list[str]
    spellings: list[str]  # of all but the rarest, with the marks that the model folds away


def listed_form(text: str, language: str | None) -> str:
    """Text as it is looked up among the common words. Those of Serbian are in Latin letters."""
    if language == "sr" and not text.isascii():
        from langcodes import Language
        from wordfreq.preprocess import preprocess_text

        text = preprocess_text(text, Language.get(language))
    return fold_letters(text, language)


def list_name(language: str | None) -> str | None:
    """wordfreq's for the language. None if it has no list, or if no spaces show where words begin."""
    import wordfreq

    name = _LIST_NAMES.get(language or "", language)
    return name if name in wordfreq.available_languages() and not is_unspaced_language(language) else None


@functools.lru_cache(maxsize=4)
def common_words(language: str) -> CommonWords | None:
    import wordfreq

    if (name := list_name(language)) is None:
        return None
    by_rarity = wordfreq.read_cBpack(wordfreq.available_languages()[name])
    listing = "\n".join(itertools.chain.from_iterable(by_rarity))
    for character in sorted(set(listing)):  # folding the whole listing would take a second
        if (folded := fold_letters(character, language)) != character:
            listing = listing.replace(character, folded)
    words = listing.split("\n")
    logs = np.repeat(-_CENTIBEL * np.arange(len(by_rarity)), list(map(len, by_rarity)))
    unigrams = NGramTable(np.arange(len(words))[:, None], logs, np.zeros(len(words)))
    shares, letters = np.exp(logs), np.fromiter(map(len, words), float)
    return CommonWords(
        PrefixModel(NGrams(words, [unigrams])),
        -(shares @ logs) / (shares @ letters),
        words[:_COMMONEST],
        list(itertools.chain.from_iterable(by_rarity[:_RAREST_SPELT])),
    )
