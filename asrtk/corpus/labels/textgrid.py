"""Praat's TextGrid, in its long, short and chronological forms.

praatio 6.2 is not used: it lacks the chronological form, and loses the last interval in silence when a
short file has no last newline.
"""

import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Cue, Tier, speakers_phrases
from asrtk.corpus.labels.tiers import tiers_of_words

# The long form is the short form plus comments: only strings and free-standing numbers count.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])(-?\d[\d.eE+-]*)(?!\S)')


def is_textgrid(text: str) -> bool:
    return (text.startswith("File type") and "ooTextFile" in text[:40]) or text.startswith('"Praat chrono')


def textgrid_cues(text: str, path: Path) -> list[Cue]:
    return speakers_phrases(tiers_of_words(_interval_tiers(text, path), path))


def _interval_tiers(text: str, path: Path) -> list[tuple[str, Tier]]:
    values = [
        match[2] or match[1].replace('""', '"') for match in _VALUE.finditer(text) if match[0][0] != "!"
    ]
    try:
        tiers = _chronological_tiers(values) if text.startswith('"Praat') else _long_or_short_tiers(values)
        if not all(0 <= start <= end < float("inf") for _, tier in tiers for start, end, _ in tier):
            raise ValueError
    except (ValueError, IndexError, KeyError):
        raise AsrtkError(f"{path}: the TextGrid is damaged or cut off") from None
    return tiers


def _interval(values: list[str], position: int) -> tuple[float, float, str]:
    return max(float(values[position]), 0), max(float(values[position + 1]), 0), values[position + 2]


def _long_or_short_tiers(values: list[str]) -> list[tuple[str, Tier]]:
    tiers, position = [], 5  # past the file type, the class, two times and the tier count
    for _ in range(int(values[4])):
        kind, name, _, _, count = values[position : position + 5]
        first, position = position + 5, position + 5 + (3 if kind == "IntervalTier" else 2) * int(count)
        if not first <= position <= len(values):
            raise ValueError(count)
        if kind == "IntervalTier":
            tiers.append((name, [_interval(values, offset) for offset in range(first, position, 3)]))
    return tiers


def _chronological_tiers(values: list[str]) -> list[tuple[str, Tier]]:
    position = 4 + 4 * int(values[3])  # past the title, two times, the tier count and the tiers' headings
    headings = {
        str(number): values[offset : offset + 2]
        for number, offset in enumerate(range(4, min(position, len(values)), 4), 1)
    }
    tiers: dict[str, Tier] = {number: [] for number, (kind, _) in headings.items() if kind == "IntervalTier"}
    while position != len(values):
        is_interval = headings[values[position]][0] == "IntervalTier"
        if is_interval:
            tiers[values[position]].append(_interval(values, position + 1))
        position += 4 if is_interval else 3
    return [(headings[number][1], tier) for number, tier in tiers.items()]
