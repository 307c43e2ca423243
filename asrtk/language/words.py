"""What a word is, in any script.

A *word* is what stands between spaces. A *unit* is what is timed and compared: a word, or, in a script that
is written without spaces, a character with the signs and the punctuation that belong to it.
"""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

ZWNJ, ZWJ = "\u200c", "\u200d"
SENTENCE_ENDS = ".!?…。！？؟۔।॥։።"

_UNSPACED_LANGUAGES = frozenset(
    ("zh", "yue", "wuu", "nan", "hak", "lzh", "ja", "th", "lo", "km", "my", "shn", "bo", "dz", "ii")
)
_SYLLABIC = r"[[\p{Han}\p{Hiragana}\p{Katakana}\p{Bopomofo}\p{Yi}ーｰ]&&[\p{L}\p{Nl}]]"
_ALPHABETIC = r"[[\p{Line_Break=Complex_Context}\p{Tibetan}]&&[\p{L}\p{M}]]"  # Thai, Lao, Khmer, Burmese
_UNSPACED = f"[{_SYLLABIC}{_ALPHABETIC}]"
# Thai and Lao write some vowels before their consonant. These signs and small kana never open a syllable.
_CLUSTER = rf"\p{{Logical_Order_Exception}}*(?={_UNSPACED})\X[ะาำๅๆະາຳໆ\p{{M}}\p{{Line_Break=CJ}}]*"
_SPACED_RUN = rf"[[\p{{L}}\p{{M}}\p{{N}}{ZWNJ}{ZWJ}]--{_UNSPACED}]+"
_UNIT_START = (
    rf"[\p{{Ps}}\p{{Pi}}<]*(?:{_CLUSTER}|(?:[\p{{Sc}}−-](?=\d))?{_SPACED_RUN}(?:[.,:'’/-]{_SPACED_RUN})*)"
)
_SYLLABLES_A_WORD, _LETTERS_A_WORD = 2, 4  # round figures for Chinese and Japanese, and for Thai
# Each script's commonest language, by the first word of its letters' names in Unicode.
_LANGUAGES_BY_SCRIPT = {
    "CJK": "zh",
    "HANGUL": "ko",
    "THAI": "th",
    "LAO": "lo",
    "KHMER": "km",
    "MYANMAR": "my",
    "TIBETAN": "bo",
    "DEVANAGARI": "hi",
    "TAMIL": "ta",
    "GREEK": "el",
    "HEBREW": "he",
    "ARMENIAN": "hy",
    "GEORGIAN": "ka",
    "ARABIC": "ar",
}
_TELLING_LETTERS = {"LATIN": ("[ıİ]", "tr"), "ARABIC": ("[پچژگکی]", "fa"), "CJK": ("[ぁ-ヺ]", "ja")}
_TELLING_SHARE = 0.01  # of the letters; a foreign name here and there stays below it


class Unit(NamedTuple):
    text: str
    joined: bool = False  # no space stands between it and the unit before


@functools.cache
def pattern(source: str) -> Any:
    """A regular expression with Unicode's properties. Their library loads only when a text needs it."""
    import regex

    return regex.compile(source, regex.VERSION1)


def is_word_character(character: str) -> bool:
    """Letters, digits, the marks on them (vowel signs, tones, accents) and the joiners between them."""
    return unicodedata.category(character)[0] in "LMN" or character in (ZWNJ, ZWJ)


def is_unspaced_language(language: str | None) -> bool:
    """Takes a code from `language_code`."""
    return language in _UNSPACED_LANGUAGES


def has_unspaced_script(text: str) -> bool:
    """Whether any letter is of a script that is written without spaces, such as Chinese or Thai."""
    return not text.isascii() and pattern(_UNSPACED).search(text) is not None


def _pieces(word: str) -> list[str]:
    if not has_unspaced_script(word):
        return [word]
    starts = [match.start() for match in pattern(_UNIT_START).finditer(word)]
    return [word[start:stop] for start, stop in pairwise([0, *starts[1:], len(word)])]


def split_units(text: str | Iterable[str]) -> list[Unit]:
    """Split a text, or its words. Nothing but the spaces is lost, and `join_units` gives the words back."""
    words = text.split() if isinstance(text, str) else text
    return [Unit(piece, place > 0) for word in words for place, piece in enumerate(_pieces(word))]


def unit_texts(text: str | Iterable[str]) -> list[str]:
    return [unit.text for unit in split_units(text)]


def unit_spans(text: str) -> list[tuple[int, int]]:
    """Where in the text each of its units starts and stops."""
    spans, stop = [], 0
    for unit in unit_texts(text):
        start = text.index(unit, stop)
        spans.append((start, stop := start + len(unit)))
    return spans


def join_units(units: Iterable[tuple[str, bool]]) -> list[str]:
    """The words that these units make."""
    words: list[str] = []
    for text, joined in units:
        if joined and words:
            words[-1] += text
        else:
            words.append(text)
    return words


def _estimated_words(text: str) -> float:
    syllables, letters = (len(pattern(script).findall(text)) for script in (_SYLLABIC, _ALPHABETIC))
    return syllables / _SYLLABLES_A_WORD + letters / _LETTERS_A_WORD


def _unspaced_words(word: str) -> float:
    return max(_estimated_words(word), 1) if has_unspaced_script(word) else 0


def makes_a_word(units: Sequence[str]) -> bool:
    """Whether these units in a row are at least as long as a usual word."""
    return not all(map(has_unspaced_script, units)) or _estimated_words("".join(units)) >= 1


def spoken_length(words: Iterable[str]) -> float:
    """How many words are said. Where no spaces show that, it is estimated from the characters."""
    return sum(_unspaced_words(word) or 1 for word in words)


def is_mostly_unspaced(words: Iterable[str]) -> bool:
    """Whether most of a text is in scripts that are written without spaces, even if it has them."""
    return sum(_unspaced_words(word) or -1 for word in words) > 0


def lacks_spaces(words: Sequence[str]) -> bool:
    """Whether most of a text is in runs that are too long to be the words of a segmented text."""
    return sum(length if (length := _unspaced_words(word)) > 2 else -1 for word in words) > 0


def _letters_by_script(text: str) -> Counter[str]:
    scripts = Counter[str]()
    for letter, count in Counter(text).items():
        if letter.isalpha():
            script = unicodedata.name(letter, "?").split()[0]
            scripts["CJK" if script in ("HIRAGANA", "KATAKANA") else script] += count
    return scripts


def main_script(text: str) -> str | None:
    """Of most of its letters, as their names in Unicode begin. Japanese counts as CJK."""
    return next((script for script, _ in _letters_by_script(text).most_common(1)), None)


def language_by_letters(words: Iterable[str]) -> str | None:
    """The language that a text's letters point to. None for most text in Latin or Cyrillic letters."""
    script = main_script(text := "".join(words)) or ""
    if script in _TELLING_LETTERS:
        letters, language = _TELLING_LETTERS[script]
        if len(re.findall(letters, text)) > _TELLING_SHARE * len(text):
            return language
    return _LANGUAGES_BY_SCRIPT.get(script)
