"""When two spellings are one word: case, punctuation, apostrophes and accents."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

SENTENCE_MARKS = ("<s>", "</s>")

_PLAIN_FORMS = str.maketrans("’‘ʼ`´‐‑", "'''''--")
_SPOKEN_SIGNS = "#%&@§"  # Unicode calls these punctuation, but they stand for words
_MARKER = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")  # <unk> and [noise] are not the words unk and noise
_JOINERS = re.compile(r"[-–—―/,;:!?…]+|\.{2,}")
_BRACKETS = {"[": "]", "<": ">", "{": "}", "(": ")", "*": "*"}
_LONGEST_ANNOTATION, _LONGEST_REMARK = 12, 3  # words; longer parentheses are part of the sentence


def fold_case(word: str) -> str:
    """Normalise case, apostrophes and the composition of accents."""
    if word.isascii():
        return word.lower().replace("`", "'")
    return unicodedata.normalize("NFKC", word.translate(_PLAIN_FORMS).casefold())


def strip_punctuation(word: str, keep: str = "") -> str:
    """Remove the punctuation around a word, except the characters in `keep`."""
    if word[:1].isalnum() and word[-1].isalnum():
        return word
    marks = "".join(
        c for c in set(word) if unicodedata.category(c).startswith("P") and c not in _SPOKEN_SIGNS + keep
    )
    marker = word.strip(marks.replace("[", "").replace("]", ""))
    return marker if _MARKER.fullmatch(marker) else word.strip(marks)


def fold(word: str) -> str:
    """The form that all spellings of a word share. Bare punctuation gives the empty string."""
    return strip_punctuation(fold_case(word))


def compound_parts(word: str) -> list[str]:
    """Split at hyphens, dashes and other punctuation that was typed without a space."""
    if _MARKER.fullmatch(fold(word)):
        return [word]
    return [part for part in _JOINERS.split(word.translate(_PLAIN_FORMS)) if fold(part)]


def without_annotations(
    words: Sequence[str], is_word: Callable[[str], object] = lambda _: False
) -> list[str]:
    """Drop `[laughter]`, `<noise>` and `(clears throat)`, unless they are a vocabulary's entries."""
    kept, position = [], 0
    while position < len(words):
        word, length = words[position], 0
        if (closing := _BRACKETS.get(word.lstrip('"“-')[:1])) and not is_word(word):
            span = words[position : position + (_LONGEST_REMARK if closing in ")*" else _LONGEST_ANNOTATION)]
            ends = (
                count
                for count, token in enumerate(span, 1)
                if (token[1:] if count == 1 else token).rstrip('.,;:!?"”').endswith(closing)
            )
            length = next(ends, 0)
        if not length:
            kept.append(word)
        position += length or 1
    return kept


@lru_cache(maxsize=1 << 16)
def _folded_parts(word: str) -> tuple[str, ...]:
    whole = fold(word)
    if not whole or whole in SENTENCE_MARKS:
        return ()
    parts = tuple(fold(part) for part in compound_parts(whole))
    return parts if parts and all(part.replace("'", "").isalpha() for part in parts) else (whole,)


def fold_words(words: Iterable[str]) -> list[str]:
    """Fold a sentence for comparison with another: `Twenty-one !` becomes `twenty one`."""
    return [part for word in words for part in _folded_parts(word)]


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """Map each word to the commonest of the spellings that fold as it does, without punctuation."""
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    for word, count in counts.items():
        bare = strip_punctuation(word.translate(_PLAIN_FORMS), keep="'")
        is_quoted = bare.startswith("'") and bare.endswith("'")
        tallies[fold(word)][strip_punctuation(bare) if is_quoted else bare] += count
    # Lower case sorts last, and so wins a tie.
    best = {key: max((count, form) for form, count in tally.items())[1] for key, tally in tallies.items()}
    return {word: best[fold(word)] for word in counts}
