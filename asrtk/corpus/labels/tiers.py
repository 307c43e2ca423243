"""Choosing the tiers that hold what each speaker said, among those of phones, translations and notes."""

import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Tier

WORD_TIER = re.compile(
    r"words?|\bort(ho\w*)?\b|transcri\w*|sentences?|utterances?|text|phrases?", re.IGNORECASE
)
OTHER_TIER = re.compile(
    r"phon|^mau$|^kan(-|$)|segment|syll|transl|gloss|\b(notes?|comments?|remarks?|tones?|pos|noises?|events?)\b",
    re.IGNORECASE,
)
_SHARE_OF_SAME_SPEECH = 0.8  # two speakers overlap far less than this


def tiers_of_words(tiers: list[tuple[str, Tier]], path: Path) -> dict[str | None, Tier]:
    """By speaker, as in `words`, in `Ann - words` and `Bo - words`, or in `Ann` and `Bo`."""
    labelled = [(name, tier) for name, tier in tiers if any(text.strip() for _, _, text in tier)]
    candidates = [(name, tier) for name, tier in labelled if not OTHER_TIER.search(name)]
    candidates = (
        [(name, tier) for name, tier in candidates if WORD_TIER.search(name)]
        or candidates
        or (labelled if len(tiers) == 1 else [])
    )
    candidates = [(name, tier) for name, tier in candidates if "word" in name.lower()] or candidates
    by_speaker: dict[str | None, Tier] = {
        WORD_TIER.sub("", name).strip(" -_:@"): tier for name, tier in candidates
    }
    if labelled and (
        not candidates or len(by_speaker) < len(candidates) or share_intervals(list(by_speaker.values()))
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
    others = [name for name, _ in tiers if name != chosen and not OTHER_TIER.search(name)]
    return bool(others) and not WORD_TIER.search(chosen)


def share_intervals(tiers: list[Tier]) -> bool:
    """Tiers that share their intervals describe one speaker's speech in two ways."""
    spans = [{(start, end) for start, end, text in tier if text.strip()} for tier in tiers]
    return any(
        len(later & earlier) >= _SHARE_OF_SAME_SPEECH * max(len(later), len(earlier))
        for index, later in enumerate(spans)
        for earlier in spans[:index]
    )
