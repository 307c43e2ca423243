"""A person's names and terms, one a line."""

from collections.abc import Iterable
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.spelling import fold, strip_punctuation


def tidy_terms(typed: Iterable[str]) -> list[str]:
    """Each term once, spelt as given, with one space between its words."""
    terms = (" ".join(strip_punctuation(word, "'") for word in term.split() if fold(word)) for term in typed)
    return list(filter(None, dict.fromkeys(terms)))


def read_terms(path: Path) -> list[str]:
    if not (distinct_terms := tidy_terms(line for _, line in read_lines(path) if not line.startswith("# "))):
        raise AsrtkError(f"{path}: holds no words; expected one name or term a line")
    return distinct_terms
