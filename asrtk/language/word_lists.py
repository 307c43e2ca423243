"""A person's names and terms, one a line."""

from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.spelling import fold, strip_punctuation


def read_terms(path: Path) -> list[str]:
    """Each term spelt as given, with one space between its words."""
    lines = (line.split() for _, line in read_lines(path) if not line.startswith("# "))
    terms = (" ".join(strip_punctuation(word, "'") for word in words if fold(word)) for words in lines)
    if not (distinct_terms := list(filter(None, dict.fromkeys(terms)))):
        raise AsrtkError(f"{path}: holds no words; expected one name or term a line")
    return distinct_terms
