"""Praat's TextGrid, in its long, short and chronological forms.

praatio 6.2 is not used: it lacks the chronological form, and loses intervals in silence when a file is
cut off or has no last newline.
"""

import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Cue, phrases

Tier = list[tuple[float, float, str]]

# The long form is the short form plus comments: only strings and free-standing numbers count.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])(-?\d[\d.eE+-]*)(?!\S)')
_WORD_TIER = re.compile(
    r"words?|\bort(ho\w*)?\b|transcri\w*|sentences?|utterances?|text|phrases?", re.IGNORECASE
)
_OTHER_TIER = re.compile(
    r"phon|^mau$|^kan(-|$)|segment|syll|transl|gloss|\b(notes?|comments?|remarks?|tones?|pos|noises?|events?)\b",
    re.IGNORECASE,
)
_SHARE_OF_SAME_SPEECH = 0.8  # two speakers overlap far less than this


def is_textgrid(text: str) -> bool:
    return (text.startswith("File type") and "ooTextFile" in text[:40]) or text.startswith('"Praat chrono')


def textgrid_cues(text: str, path: Path) -> list[Cue]:
    by_speaker = _tiers_of_words(_interval_tiers(text, path), path)
    cues = [cue for speaker, tier in by_speaker.items() for cue in phrases(tier, speaker or None)]
    return sorted(cues, key=lambda cue: cue.start)


def _tiers_of_words(tiers: list[tuple[str, Tier]], path: Path) -> dict[str, Tier]:
    """By speaker, as in `words`, in `Ann - words` and `Bo - words`, or in `Ann` and `Bo`."""
    labelled = [(name, tier) for name, tier in tiers if any(text.strip() for _, _, text in tier)]
    candidates = [(name, tier) for name, tier in labelled if not _OTHER_TIER.search(name)]
    candidates = (
        [(name, tier) for name, tier in candidates if _WORD_TIER.search(name)]
        or candidates
        or (labelled if len(tiers) == 1 else [])
    )
    candidates = [(name, tier) for name, tier in candidates if "word" in name.lower()] or candidates
    by_speaker = {_WORD_TIER.sub("", name).strip(" -_:@"): tier for name, tier in candidates}
    if labelled and (
        not candidates or len(by_speaker) < len(candidates) or _share_intervals(list(by_speaker.values()))
    ):
        names = ", ".join(name for name, _ in tiers)
        raise AsrtkError(f"{path}: unclear which tier holds the words ({names}); name exactly one `words`")
    if not tiers:
        raise AsrtkError(f"{path}: has no interval tier; add one named `words`")
    if (
        len(candidates) == 1
        and " - " not in candidates[0][0]
        and not _has_silent_partner(tiers, candidates[0][0])
    ):
        return {"": candidates[0][1]}
    return by_speaker


def _has_silent_partner(tiers: list[tuple[str, Tier]], chosen: str) -> bool:
    """Whether the chosen tier is one speaker's, and the others say nothing in this recording."""
    others = [name for name, _ in tiers if name != chosen and not _OTHER_TIER.search(name)]
    return bool(others) and not _WORD_TIER.search(chosen)


def _share_intervals(tiers: list[Tier]) -> bool:
    """Tiers that share their intervals describe one speaker's speech in two ways."""
    spans = [{(start, end) for start, end, text in tier if text.strip()} for tier in tiers]
    return any(
        len(later & earlier) >= _SHARE_OF_SAME_SPEECH * max(len(later), len(earlier))
        for index, later in enumerate(spans)
        for earlier in spans[:index]
    )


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
