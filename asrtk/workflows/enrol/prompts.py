"""The sentences that a person reads."""

from collections.abc import Sequence
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.terms import occurrences
from asrtk.language.words import unit_texts

# Ordered so that each adds the most phones that those before it have least.
ENGLISH = Path(__file__).with_name("prompts.txt")
_CARRIERS = ("Tell me more about {} today.", "I wrote {} on the list.", "We often talk about {} at home.")
_LONGEST = 300  # characters; a take is at most half a minute


def read_prompts(path: Path) -> list[str]:
    lines = [(number, " ".join(line.split())) for number, line in read_lines(path)]
    if too_long := [number for number, line in lines if len(line) > _LONGEST]:
        raise AsrtkError(
            f"{path}, line {too_long[0]}: too long to read in one take; put one sentence on a line"
        )
    if not (prompts := list(dict.fromkeys(line for _, line in lines if line))):
        raise AsrtkError(f"{path}: holds no sentences; expected one a line")
    return prompts


def prompts_for(path: Path | None, terms: Sequence[str]) -> list[str]:
    """Every third holds a term that the others lack. Among a file's prompts, the term stands alone."""
    plain = read_prompts(path or ENGLISH)
    text = unit_texts(" ".join(plain))
    held = {occurrence.term for occurrence in occurrences(text, terms)}
    added = [
        term if path else _CARRIERS[at % len(_CARRIERS)].format(term)
        for at, term in enumerate(terms)
        if term not in held
    ]
    prompts = []
    for at in range(max(len(plain), len(added))):
        prompts += plain[2 * at : 2 * at + 2] + added[at : at + 1]
    return prompts
