"""When two spellings are one word: case, punctuation, apostrophes, accents and optional marks.

Each function takes a code from `language_code`, or None. Only Turkish and its kin need it, for their two i's.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

from asrtk.language.words import (
    has_unspaced_script,
    is_word_character,
    pattern,
    spoken_length,
    unit_texts,
)

SENTENCE_MARKS = ("<s>", "</s>")

_PLAIN_FORMS = str.maketrans("’‘ʼ`´‐‑", "'''''--")
_DOTLESS_I_LANGUAGES = ("tr", "az", "crh", "gag")
# NFKC takes Thai's and Lao's vowel am apart, and folding İ leaves its dot behind.
_RECOMPOSED = {"\u0e4d\u0e32": "\u0e33", "\u0ecd\u0eb2": "\u0eb3", "i\u0307": "i", "เเ": "แ"}
_UNWRITTEN = (  # what a writer may leave out of a word
    r"[\p{Default_Ignorable_Code_Point}"  # ZWNJ, soft hyphens, marks of direction
    r"\u0640\u064b-\u065f\u0670\u06d6-\u06ed"  # Arabic's stretching and vowel marks
    r"[\p{Hebrew}&&\p{Mn}]]"
    r"|(?<=\p{Cyrillic})\u0301"  # stress
)
_SAME_LETTERS = str.maketrans("يكۀٱ٪٫٬șț〇", "یکها%.,şţ零")  # that keyboards encode in two ways
# Writers mix these up freely, though a few pairs of words differ by them alone.
_INTERCHANGED_LETTERS = str.maketrans("أإآىةёँ", "ااایهеं")
_LOAN_NUKTA = re.compile("(?<=[कखगजफ])\u093c")
_SPOKEN_SIGNS = "#%&@§٪％"  # Unicode calls these punctuation, but they stand for words
_MARKER = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")  # <unk> and [noise] are not the words unk and noise
PHRASE_MARKS = ",;:!?…—―،؛؟۔।॥、。，；：！？"
_JOINERS = re.compile(rf"[-–־/{PHRASE_MARKS}]+|\.{{2,}}")
# Not within 1,200 or 3:05 or an address. A full stop parts words only before a capital, as in `end.Then`.
_MISSING_SPACE = (
    rf"(?<=[{PHRASE_MARKS}]|\.\.|--)(?=[\p{{L}}\p{{N}}])(?!(?<=\d[,:])\d)"
    r"|(?<=\p{Ll}{2}\.)(?=\p{Lu}\p{Ll})"
)
_BRACKETS = {"[": "]", "<": ">", "{": "}", "(": ")", "*": "*"}
_BRACKETED = re.compile(r"[(（][^(（)）]*[)）]|[\[［【〔<＜{][^\[［【〔<＜{\]］】〕>＞}]*[\]］】〕>＞}]")
_LONGEST_ANNOTATION, _LONGEST_REMARK = 12, 3  # words; longer parentheses are part of the sentence


def lower_case(text: str, language: str | None = None) -> str:
    """As `str.lower`, but right for Turkish."""
    return _with_small_i(text, language).lower()


def _with_small_i(text: str, language: str | None) -> str:
    text = text.replace("I\u0307", "i").replace("İ", "i")
    return text.replace("I", "ı") if language in _DOTLESS_I_LANGUAGES else text


def capitalised(text: str, language: str | None = None) -> str:
    """With a capital at the start, and the rest as it is."""
    is_dotted = text[:1] == "i" and language in _DOTLESS_I_LANGUAGES
    return ("İ" if is_dotted else text[:1].upper()) + text[1:]


def fold_case(word: str, language: str | None = None) -> str:
    """Normalise case, apostrophes and the composition of accents."""
    if word.isascii() and language not in _DOTLESS_I_LANGUAGES:
        return word.lower().replace("`", "'")
    composed = unicodedata.normalize("NFC", word.translate(_PLAIN_FORMS))
    folded = unicodedata.normalize("NFKC", _with_small_i(composed, language).casefold())
    for parts, whole in _RECOMPOSED.items():
        folded = folded.replace(parts, whole)
    return folded


def strip_punctuation(word: str, keep: str = "") -> str:
    """Remove the punctuation around a word, except the characters in `keep`."""
    if word[:1].isalnum() and word[-1].isalnum():
        return word
    marks = "".join(
        c for c in set(word) if unicodedata.category(c).startswith("P") and c not in _SPOKEN_SIGNS + keep
    )
    marker = word.strip(marks.replace("[", "").replace("]", ""))
    return marker if _MARKER.fullmatch(marker) else word.strip(marks)


def bare(word: str, language: str | None = None) -> str:
    """Without case and the punctuation around it, but with every letter and mark."""
    return strip_punctuation(fold_case(word, language))


def fold_letters(text: str, language: str | None) -> str:
    """Without case and optional marks. A piece of a word, or a whole text, folds as its words do."""
    folded = fold_case(text, language)
    return folded if folded.isascii() else pattern(_UNWRITTEN).sub("", folded).translate(_SAME_LETTERS)


def _vocabulary_key(word: str, language: str | None) -> str:
    """What spellings share that are surely one word."""
    folded = fold_letters(word, language)
    if not folded.isascii():
        folded = "".join(str(unicodedata.decimal(character, character)) for character in folded)
    return strip_punctuation(folded)


def fold(word: str, language: str | None = None) -> str:
    """The form that all spellings of a word share. Bare punctuation gives the empty string."""
    key = _vocabulary_key(word, language)
    return key if key.isascii() else _LOAN_NUKTA.sub("", key.translate(_INTERCHANGED_LETTERS))


def folded_letters(words: Iterable[str], language: str | None = None) -> str:
    """A text's letters, marks and digits alone, for comparisons in which spaces say nothing."""
    return "".join(
        character for word in words for character in fold(word, language) if is_word_character(character)
    )


def romanised(text: str) -> str:
    """Its letters and digits in the Latin alphabet, by which texts compare roughly as they sound."""
    from anyascii import anyascii

    return "".join(filter(str.isalnum, anyascii(text).lower()))


def with_missing_spaces(word: str) -> list[str]:
    """Split `alive,so` after its comma. A compound such as `twenty-one` stays whole."""
    return [word] if word.isalpha() or _MARKER.fullmatch(word) else pattern(_MISSING_SPACE).split(word)


def compound_parts(word: str) -> list[str]:
    """Split at hyphens, dashes and other punctuation that was typed without a space."""
    if _MARKER.fullmatch(fold(word)):
        return [word]
    return [part for part in _JOINERS.split(word.translate(_PLAIN_FORMS)) if fold(part)]


def _without_inner_annotations(word: str, is_word: Callable[[str], object]) -> str:
    """Where no spaces set an annotation apart, as in 好的（笑）谢谢."""

    def kept(bracketed: re.Match[str]) -> str:
        longest = _LONGEST_REMARK if bracketed[0][0] in "(（" else _LONGEST_ANNOTATION
        return bracketed[0] if is_word(bracketed[0]) or spoken_length([bracketed[0]]) > longest else ""

    return _BRACKETED.sub(kept, word) if has_unspaced_script(word) and not is_word(word) else word


def without_annotations(
    words: Sequence[str], is_word: Callable[[str], object] = lambda _: False
) -> list[str]:
    """Drop `[laughter]`, `<noise>` and `(clears throat)`, unless they are a vocabulary's entries."""
    words = list(filter(None, (_without_inner_annotations(word, is_word) for word in words)))
    kept, position = [], 0
    while position < len(words):
        word, length = words[position], 0
        if (closing := _BRACKETS.get(word.lstrip('"“-')[:1])) and not is_word(word):
            longest = _LONGEST_REMARK if closing in ")*" else _LONGEST_ANNOTATION
            span = words[position : position + longest]
            ends = (
                count
                for count, token in enumerate(span, 1)
                if (token[1:] if count == 1 else token).rstrip('.,;:!?"”').endswith(closing)
            )
            length = next(ends, 0)
            if spoken_length(span[:length]) > longest:
                length = 0
        if not length:
            kept.append(word)
        position += length or 1
    return kept


def _is_letters(part: str) -> bool:
    return all(character == "'" or unicodedata.category(character)[0] in "LM" for character in part)


@lru_cache(maxsize=1 << 16)
def _folded_parts(word: str, language: str | None) -> tuple[str, ...]:
    whole = fold(word, language)
    if not whole or whole in SENTENCE_MARKS:
        return ()
    parts = tuple(map(strip_punctuation, compound_parts(whole)))
    return parts if parts and all(map(_is_letters, parts)) else (whole,)


def fold_words(words: Iterable[str], language: str | None = None) -> list[str]:
    """Fold a sentence for comparison with another: `Twenty-one !` becomes `twenty one`."""
    return [part for word in words for part in _folded_parts(word, language)]


def fold_units(words: Iterable[str], language: str | None = None) -> list[str]:
    """As `fold_words`, and a script without spaces is split into its units."""
    return fold_words(unit_texts(words), language)


def commonest_spellings(counts: Mapping[str, int], language: str | None = None) -> dict[str, str]:
    """Map each word to the commonest of its spellings, without punctuation."""
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    for word, count in counts.items():
        form = strip_punctuation(word.translate(_PLAIN_FORMS), keep="'")
        is_quoted = form.startswith("'") and form.endswith("'")
        tallies[_vocabulary_key(word, language)][strip_punctuation(form) if is_quoted else form] += count
    # Lower case sorts last, and so wins a tie.
    best = {key: max((count, form) for form, count in tally.items())[1] for key, tally in tallies.items()}
    return {word: best[_vocabulary_key(word, language)] for word in counts}
