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
    found = [(name, tier) for name, tier in labelled if not _OTHER_TIER.search(name)]
    found = (
        [own for own in found if _WORD_TIER.search(own[0])] or found or (labelled if len(tiers) == 1 else [])
    )
    found = [own for own in found if "word" in own[0].lower()] or found
    by_speaker = {_WORD_TIER.sub("", name).strip(" -_:@"): tier for name, tier in found}
    if labelled and (not found or len(by_speaker) < len(found) or _say_the_same(list(by_speaker.values()))):
        names = ", ".join(name for name, _ in tiers)
        raise AsrtkError(f"{path}: unclear which tier holds the words ({names}); name exactly one `words`")
    if not tiers:
        raise AsrtkError(f"{path}: has no interval tier; add one named `words`")
    if len(found) == 1 and " - " not in found[0][0] and not _has_silent_partner(tiers, found[0][0]):
        return {"": found[0][1]}
    return by_speaker


def _has_silent_partner(tiers: list[tuple[str, Tier]], chosen: str) -> bool:
    """Whether the chosen tier is one speaker's, and the others say nothing in this recording."""
    others = [name for name, _ in tiers if name != chosen and not _OTHER_TIER.search(name)]
    return bool(others) and not _WORD_TIER.search(chosen)


def _say_the_same(tiers: list[Tier]) -> bool:
    """Tiers that share their intervals describe one speaker's speech in two ways."""
    spans = [{(start, end) for start, end, text in tier if text.strip()} for tier in tiers]
    return any(
        len(one & other) >= _SHARE_OF_SAME_SPEECH * max(len(one), len(other))
        for at, one in enumerate(spans)
        for other in spans[:at]
    )


def _interval_tiers(text: str, path: Path) -> list[tuple[str, Tier]]:
    values = [
        found[2] or found[1].replace('""', '"') for found in _VALUE.finditer(text) if found[0][0] != "!"
    ]
    try:
        tiers = _chronological(values) if text.startswith('"Praat') else _tier_by_tier(values)
        if not all(0 <= start <= end < float("inf") for _, tier in tiers for start, end, _ in tier):
            raise ValueError
    except (ValueError, IndexError, KeyError):
        raise AsrtkError(f"{path}: the TextGrid is damaged or cut off") from None
    return tiers


def _interval(values: list[str], at: int) -> tuple[float, float, str]:
    return max(float(values[at]), 0), max(float(values[at + 1]), 0), values[at + 2]


def _tier_by_tier(values: list[str]) -> list[tuple[str, Tier]]:
    tiers, at = [], 5  # past the file type, the class, two times and the tier count
    for _ in range(int(values[4])):
        kind, name, _, _, count = values[at : at + 5]
        first, at = at + 5, at + 5 + (3 if kind == "IntervalTier" else 2) * int(count)
        if not first <= at <= len(values):
            raise ValueError(count)
        if kind == "IntervalTier":
            tiers.append((name, [_interval(values, own) for own in range(first, at, 3)]))
    return tiers


def _chronological(values: list[str]) -> list[tuple[str, Tier]]:
    at = 4 + 4 * int(values[3])  # past the title, two times, the tier count and the tiers' headings
    heads = {
        str(number): values[own : own + 2] for number, own in enumerate(range(4, min(at, len(values)), 4), 1)
    }
    tiers: dict[str, Tier] = {number: [] for number, (kind, _) in heads.items() if kind == "IntervalTier"}
    while at != len(values):
        is_interval = heads[values[at]][0] == "IntervalTier"
        if is_interval:
            tiers[values[at]].append(_interval(values, at + 1))
        at += 4 if is_interval else 3
    return [(heads[number][1], tier) for number, tier in tiers.items()]
