"""How two texts compare: the one normalisation behind every count of errors."""

import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from asrtk.language.codes import language_code
from asrtk.language.numerals import is_numeral, language_of_numerals, readings, with_scales_joined
from asrtk.language.spelling import fold_units, fold_words, romanised, without_annotations
from asrtk.language.words import (
    ZWNJ,
    is_mostly_unspaced,
    is_unspaced_language,
    language_by_letters,
    main_script,
    unit_texts,
)

COUNTED_UNITS = ("word", "character")
_WORD_PLACEHOLDERS = ("<unk>", "[unk]", "<rejected>")
_CONTEXT = 150  # words on each side of a numeral that are aligned again for each reading


def _flat(parts: Iterable[Sequence[str]]) -> list[str]:
    return list(itertools.chain.from_iterable(parts))


def _places_in(other: Sequence[str], parts: Sequence[Sequence[str]]) -> list[int]:
    """Where in `other` each part starts under a cheapest alignment, and then where `other` ends."""
    places: list[int] = []
    for span in Levenshtein.opcodes(_flat(parts), other, score_hint=_CONTEXT):
        steps = range(span.src_end - span.src_start)
        if span.tag == "delete":
            places += [span.dest_start] * len(steps)
        else:
            places += [span.dest_start + step for step in steps]
    places.append(len(other))
    return [0, *(places[end] for end in itertools.accumulate(map(len, parts[:-1]))), len(other)]


def spelt_out(words: Sequence[str], other: Sequence[str], language: str, in_units: bool) -> list[list[str]]:
    """Each word folded, and each numeral in the reading that brings the text closest to `other`."""
    folded = fold_units if in_units else fold_words
    choices = [
        [folded(reading, language) for reading in readings(word, language)] if is_numeral(word) else []
        for word in words
    ]
    parts = [
        word_readings[0] if word_readings else folded([word], language)
        for word, word_readings in zip(words, choices, strict=True)
    ]
    undecided = [position for position, word_readings in enumerate(choices) if len(word_readings) > 1]
    places = _places_in(other, parts) if undecided else []
    for position in undecided:
        first, stop = max(position - _CONTEXT, 0), min(position + 1 + _CONTEXT, len(parts))
        before, after = _flat(parts[first:position]), _flat(parts[position + 1 : stop])
        other_span = other[places[first] : places[stop]]
        distances = [
            Levenshtein.distance([*before, *reading, *after], other_span) for reading in choices[position]
        ]
        parts[position] = choices[position][distances.index(min(distances))]
    return parts


def spoken_words(words: Sequence[str]) -> list[str]:
    """Without annotations. A mark that stands for a word, such as <unk>, stays."""
    return without_annotations(words, lambda word: word.lower() in _WORD_PLACEHOLDERS)


def _with_compounds_joined(words: list[str], compounds: set[tuple[str, ...]]) -> list[str]:
    sizes, joined, position = sorted(set(map(len, compounds)), reverse=True), [], 0
    while position < len(words):
        size = next((size for size in sizes if tuple(words[position : position + size]) in compounds), 1)
        joined.append("".join(words[position : position + size]))
        position += size
    return joined


@dataclass(frozen=True)
class Normaliser:
    """Turns a reference and a hypothesis into the sequences whose edits are counted."""

    language: str | None = None  # from `language_code`; numerals are read in English without it
    unit: str = "word"  # one of COUNTED_UNITS; spaces are not characters
    numerals: bool = False  # they are spelt out, as the other text reads them
    exact: bool = False  # case, punctuation and annotations count
    keeps_annotations: bool = False

    @classmethod
    def suiting(
        cls,
        references: Iterable[Sequence[str]],
        language: str | None = None,
        unit: str | None = None,
        numerals: bool = False,
        exact: bool = False,
        hypotheses: Iterable[Sequence[str]] = (),
    ) -> "Normaliser":
        """The references decide what is left open. With `auto`, so do the number words of the hypotheses."""
        references = list(references)
        words, asked = _flat(map(spoken_words, references)), language_code(language)
        code = asked or language_by_letters(words)
        if numerals and language and not code:
            code = language_of_numerals([*words, *_flat(hypotheses)])
        by_character = is_unspaced_language(asked) or is_mostly_unspaced(words)
        # Where no reference holds anything else, labels such as <yes> are what is to be recognised.
        keeps_annotations = not (words or numerals)
        return cls(
            code, unit or ("character" if by_character else "word"), numerals, exact, keeps_annotations
        )

    def __call__(self, reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[list[str], list[str]]:
        said, heard = (reference, hypothesis) if self.exact else self._folded(reference, hypothesis)
        if self.unit == "character":
            return self._characters(said), self._characters(heard)
        return list(said), list(heard)

    def _characters(self, words: Sequence[str]) -> list[str]:
        return [c for word in words for c in word if self.exact or unicodedata.category(c)[0] != "P"]

    def _parts(self, words: Sequence[str], other: Sequence[str]) -> list[str]:
        in_units = self.unit == "character"
        words = words if self.keeps_annotations else spoken_words(words)
        words = unit_texts(words) if in_units else words
        if self.numerals:
            return _flat(spelt_out(with_scales_joined(words), other, self.language or "en", in_units))
        return fold_words(words, self.language)

    def _folded(self, reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[list[str], list[str]]:
        said = self._parts(reference, self._parts(hypothesis, []) if self.numerals else [])
        heard = self._parts(hypothesis, said)
        # Persian's ZWNJ is also typed as a space. Either text may show that two such parts are one word.
        typed = (word.split(ZWNJ) for word in (*reference, *hypothesis) if ZWNJ in word)
        compounds = {parts for split in typed if len(parts := tuple(fold_words(split, self.language))) > 1}
        if not compounds:
            return said, heard
        return _with_compounds_joined(said, compounds), _with_compounds_joined(heard, compounds)


def letters_compared(
    reference: Sequence[str], hypothesis: Sequence[str], language: str | None = None
) -> tuple[str, str]:
    """Both as strings without spaces, to tell whether they are the same sentence at all.

    Texts in two scripts are romanised: a small Whisper writes Hindi in Latin or Arabic letters.
    """
    said, heard = map(
        "".join, Normaliser.suiting([reference], language, numerals=True)(reference, hypothesis)
    )
    if heard and main_script(said) != main_script(heard):
        return romanised(said), romanised(heard)
    return said, heard
