"""Comparing and restyling texts that differ in case, punctuation and the spelling of numbers."""

import itertools
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from rapidfuzz.distance import Levenshtein

from asrtk.language.numerals import is_numeral, readings, with_scales_joined
from asrtk.language.spelling import fold_words, strip_punctuation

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


def spelt_out(words: Sequence[str], other: Sequence[str], language: str = "en") -> list[list[str]]:
    """Each word folded, and each numeral in the reading that brings the text closest to `other`."""
    choices = [readings(word, language) if is_numeral(word) else () for word in words]
    parts = [
        list(word_readings[0]) if word_readings else fold_words([word])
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
        parts[position] = list(choices[position][distances.index(min(distances))])
    return parts


def normalised(
    first: Sequence[str], second: Sequence[str], language: str = "en"
) -> tuple[list[str], list[str]]:
    def flat(words: Sequence[str], other: Sequence[str]) -> list[str]:
        return _flat(spelt_out(with_scales_joined(words), other, language))

    first_normalised = flat(first, flat(second, []))
    return first_normalised, flat(second, first_normalised)


def restyled(words: Sequence[str], model: Sequence[str], language: str = "en") -> list[str]:
    """The same words, written as the `model` text writes those that it shares."""
    text = " ".join(words)
    if text not in (text.upper(), text.lower()) and any(strip_punctuation(word) != word for word in words):
        return list(words)  # it has a style of its own
    plain = [part for word in words for part in (word.lower() if text == text.upper() else word).split()]
    if language == "en":
        plain = [word.capitalize() if word.split("'")[0] == "i" else word for word in plain]
    said = [" ".join(fold_words([word])) for word in plain]
    parts = spelt_out(model, said, language)
    heard = [(word, position) for position, part in enumerate(parts) for word in part]
    matches: dict[int, list[int]] = {}
    for said_start, heard_start, size in SequenceMatcher(
        None, said, [word for word, _ in heard], False
    ).get_matching_blocks():
        for step in range(size):
            matches.setdefault(heard[heard_start + step][1], []).append(said_start + step)
    for position, places in matches.items():
        if len(places) == len(parts[position]) == places[-1] - places[0] + 1:
            plain[places[0] : places[-1] + 1] = [model[position], *[""] * (len(places) - 1)]
    styled = list(filter(None, plain))
    if styled and model:
        if model[0][0].isupper():
            styled[0] = styled[0][0].upper() + styled[0][1:]
        if styled[-1][-1].isalnum() and model[-1][-1] in ".!?。！？":
            styled[-1] += model[-1][-1]
    return styled
