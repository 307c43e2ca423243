"""A person's word list. Each line is a name or term, or a fixed replacement: `heard => meant`."""

import re
from collections.abc import Iterable
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.spelling import fold

_ARROW = re.compile("=>|⇒|→")  # word processors turn the first into the others
_QUOTED = re.compile(r'["“„«](.+)["”“»]')
_LIST_MARKS = re.compile(r"^[-–*•]\s+|\s*[,;，、；،]+$")


def _tidy_term(line: str) -> str:
    """Bullets, quotes and a closing comma belong to the list. Other punctuation is the term's, as in .NET."""
    term = _LIST_MARKS.sub("", line.strip())
    term = quoted[1] if (quoted := _QUOTED.fullmatch(term)) else term
    return " ".join(word for word in term.split() if fold(word))


def _tidy_entry(typed: str, place: str) -> str:
    sides = [" ".join(side.split()) for side in _ARROW.split(typed)]
    if len(sides) == 1:
        return _tidy_term(typed)
    if len(sides) > 2 or not _tidy_term(sides[0]):
        raise AsrtkError(f"{place}: a replacement is written as heard => meant, not as {typed!r:.80}")
    heard, meant = sides
    return f"{_tidy_term(heard)} => {quoted[1] if (quoted := _QUOTED.fullmatch(meant)) else meant}"


def tidy_entries(typed: Iterable[str]) -> list[str]:
    """Each entry once, spelt as given, with one space between its words."""
    return list(filter(None, dict.fromkeys(_tidy_entry(entry, "`words=`") for entry in typed)))


def read_word_list(path: Path) -> list[str]:
    lines = ((number, line) for number, line in read_lines(path) if not line.startswith("# "))
    if not (entries := tidy_entries(_tidy_entry(line, f"{path}, line {number}") for number, line in lines)):
        raise AsrtkError(f"{path}: holds no words; expected one name or term a line")
    return entries


def terms_and_replacements(entries: Iterable[str]) -> tuple[list[str], dict[str, str]]:
    """What is meant is a term too. It may also be punctuation alone, or nothing."""
    terms, replacements = [], {}
    for entry in entries:
        heard, is_replacement, meant = entry.partition(" => ")
        if is_replacement:
            replacements[heard] = meant
        terms.append(_tidy_term(meant) if is_replacement else entry)
    return list(filter(None, dict.fromkeys(terms))), replacements
