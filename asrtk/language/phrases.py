"""Where sentences and phrases end, so that a line of text can break there."""

import functools
import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from asrtk.language.spelling import PHRASE_MARKS, bare
from asrtk.language.words import SENTENCE_ENDS, has_unspaced_script, language_by_letters

_CLOSING = "\"'”’»)]）」』》"
_ABBREVIATION = re.compile(
    r"(?:Mrs?|Ms|Mme|Dr|Prof|St|Sra?|Hr|Fr|Nr|vs|bzw|[A-HJ-Z]|\d\d?|(?:[^\W\d]\.)+[^\W\d])\."
)
# English, German, French and Spanish words that open a clause, and those that belong with the next word.
_CONJUNCTIONS = frozenset(
    re.findall(
        r"\w+",
        "and but or because although while when where which who that if unless until, "
        "und aber oder weil dass wenn, et mais ou que qui parce, y pero porque cuando",
    )
)
_LEADING_WORDS = frozenset(
    re.findall(
        r"\w+",
        "a an the my your our their of to in on at for with from by, "
        "der die das dem den ein eine im zu von mit, "
        "le la les un une de du des à en, el los las una del con por para",
    )
)
# How good a place for a break is, from 0 to 1.
_AFTER_PUNCTUATION, _BEFORE_CLAUSE, _BEFORE_PHRASE, _BETWEEN_WORDS = 1.0, 0.7, 0.5, 0.15


def ends_sentence(word: str) -> bool:
    """The full stop of a title, an initial or a German ordinal does not."""
    ending = word.rstrip(_CLOSING)
    return ending.endswith(tuple(SENTENCE_ENDS)) and not _ABBREVIATION.fullmatch(ending)


def strength_of_break(before: str, after: str, joined: bool) -> float:
    """From 0, between words that belong together, to 1, at the end of a clause."""
    if not bare(after):  # French sets some punctuation apart
        return 0.0
    if before.rstrip(_CLOSING).endswith(tuple(PHRASE_MARKS)) or ends_sentence(before):
        return _AFTER_PUNCTUATION
    if before.endswith("."):
        return _BETWEEN_WORDS if before[0].isdigit() else 0.0
    if bare(before) in _LEADING_WORDS | _CONJUNCTIONS:
        return 0.0
    # Thai marks its clauses with spaces.
    if bare(after) in _CONJUNCTIONS or (
        not joined and has_unspaced_script(before) and has_unspaced_script(after)
    ):
        return _BEFORE_CLAUSE
    return _BEFORE_PHRASE if bare(after) in _LEADING_WORDS else _BETWEEN_WORDS


@functools.cache
def _parser(language: str) -> Any:
    import budoux

    return {
        "ja": budoux.load_default_japanese_parser,
        "zh": budoux.load_default_simplified_chinese_parser,
        "th": budoux.load_default_thai_parser,
    }[language]()


def phrase_starts(units: Sequence[tuple[str, bool]]) -> set[int]:
    """The units, each a text and whether it is joined to the last, before which a line may break.

    BudouX finds the words or short phrases of Chinese, Japanese and Thai. Other scripts break at any unit.
    """
    texts = [text for text, _ in units]
    language = language_by_letters(filter(has_unspaced_script, texts))
    if language not in ("ja", "zh", "th"):
        return set(range(len(units)))
    boundaries = set(accumulate(map(len, _parser(language).parse("".join(texts)))))
    return {
        position
        for position, ((_, joined), offset) in enumerate(
            zip(units, accumulate(map(len, texts), initial=0), strict=False)
        )
        if not joined or offset in boundaries or texts[position - 1][-1] in PHRASE_MARKS
    }
