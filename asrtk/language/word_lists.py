"""A person's names and terms, one a line."""

import re
from collections.abc import Iterable
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.spelling import fold

_QUOTED = re.compile(r'["“„«](.+)["”“»]')
_LIST_MARKS = re.compile(r"^[-–*•]\s+|\s*[,;，、；،]+$")


def _tidy(line: str) -> str:
    """Bullets, quotes and a closing comma belong to the list. Other punctuation is the term's, as in .NET."""
    term = _LIST_MARKS.sub("", line.strip())
    term = quoted[1] if (quoted := _QUOTED.fullmatch(term)) else term
    return " ".join(word for word in term.split() if fold(word))


def tidy_terms(typed: Iterable[str]) -> list[str]:
    """Each term once, spelt as given, with one space between its words."""
    return list(filter(None, dict.fromkeys(map(_tidy, typed))))


def read_terms(path: Path) -> list[str]:
    if not (distinct_terms := tidy_terms(line for _, line in read_lines(path) if not line.startswith("# "))):
        raise AsrtkError(f"{path}: holds no words; expected one name or term a line")
    return distinct_terms
