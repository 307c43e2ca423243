"""Giving a plain transcript a model's capitals, punctuation and numerals."""

from collections.abc import Sequence
from difflib import SequenceMatcher

from asrtk.language.comparing import spelt_out
from asrtk.language.numerals import is_numeral
from asrtk.language.spelling import bare, capitalised, fold_words, lower_case, strip_punctuation
from asrtk.language.words import SENTENCE_ENDS, Unit, is_word_character, join_units, split_units, unit_texts


def has_style(words: Sequence[str]) -> bool:
    """Punctuation, and both cases if the script has them."""
    text = " ".join(words)
    is_one_case = text.upper() != text.lower() and text in (text.upper(), text.lower())
    return not is_one_case and any(strip_punctuation(unit) != unit for unit in unit_texts(words))


def _spelt_alike(first: Sequence[str], second: str, language: str) -> bool:
    """Letter for letter, so that the transcript's ZWNJ, vowel marks and letter forms are kept."""
    typed, written = (
        "".join(filter(is_word_character, bare(text, language))) for text in ("".join(first), second)
    )
    return typed == written


def restyled(words: Sequence[str], model: Sequence[str], language: str = "en") -> list[str]:
    """The same words, written as the `model` text writes those that it shares."""
    if has_style(words):
        return list(words)
    text, model = " ".join(words), unit_texts(model)
    units = split_units(lower_case(text, language) if text == text.upper() else text)
    plain = [unit.text for unit in units]
    if language == "en":
        plain = [word.capitalize() if word.split("'")[0] == "i" else word for word in plain]
    said = [" ".join(fold_words([word], language)) for word in plain]
    parts = spelt_out(model, said, language, in_units=True)
    heard = [(word, position) for position, part in enumerate(parts) for word in part]
    matches: dict[int, list[int]] = {}
    for said_start, heard_start, size in SequenceMatcher(
        None, said, [word for word, _ in heard], False
    ).get_matching_blocks():
        for step in range(size):
            matches.setdefault(heard[heard_start + step][1], []).append(said_start + step)
    for position, places in matches.items():
        span, written = slice(places[0], places[-1] + 1), model[position]
        is_whole = len(places) == len(parts[position]) == span.stop - span.start
        if is_whole and (is_numeral(written) or _spelt_alike(plain[span], written, language)):
            plain[span] = [written, *[""] * (len(places) - 1)]
    styled = join_units(Unit(new, unit.joined) for new, unit in zip(plain, units, strict=True) if new)
    if styled and model:
        if model[0][0].isupper():
            styled[0] = capitalised(styled[0], language)
        if is_word_character(styled[-1][-1]) and model[-1][-1] in SENTENCE_ENDS:
            styled[-1] += model[-1][-1]
    return styled
