"""Words with the times at which they are said."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.base.batch import counted, log, sample_of
from asrtk.language.spelling import SENTENCE_MARKS

Tier = list[tuple[float, float, str]]  # the start, end and text of each interval

_PAUSES = {"sil", "sp", "<sil>", "<eps>", "<p:>", *SENTENCE_MARKS}
_LONGEST_GAP_SECONDS = 0.35  # within a phrase; a longer one could hold a word that nobody labelled
_LONGEST_PHRASE_SECONDS = 20
_SHARE_OF_SINGLE_WORDS = 0.8  # of a tier that labels words and not phrases


@dataclass(frozen=True)
class Cue:
    words: list[str]
    start: float = 0.0
    end: float | None = None  # None for the end of the recording
    speaker: str | None = None
    loose: bool = False  # timed for reading, as subtitles are, and not to the speech


def clock_seconds(time: str) -> float:
    """Of `1:02:03.5`, `2:03,5` or `3.5`. Anything else is a ValueError."""
    *larger_units, seconds = time.replace(",", ".").split(":")
    if len(larger_units) > 2:
        raise ValueError(time)
    minutes = sum(float(value) * 60**power for power, value in enumerate(reversed(larger_units)))
    return round(60 * minutes + float(seconds), 6)


def without_pauses(words: Iterable[str]) -> list[str]:
    return [word for word in words if word not in _PAUSES]


def phrases(intervals: Iterable[tuple[float, float, str]], speaker: str | None = None) -> list[Cue]:
    """The labelled intervals of one tier. Where they are single words, neighbours are joined."""
    spoken = [
        (start, end, words) for start, end, text in intervals if (words := without_pauses(text.split()))
    ]
    spoken.sort(key=lambda interval: interval[:2])
    are_words = sum(len(words) == 1 for _, _, words in spoken) >= _SHARE_OF_SINGLE_WORDS * len(spoken)
    cues: list[Cue] = []
    for start, end, words in spoken:
        previous = cues[-1] if cues and are_words else None
        if (
            previous
            and start - (previous.end or 0) <= _LONGEST_GAP_SECONDS
            and end - previous.start <= _LONGEST_PHRASE_SECONDS
        ):
            cues[-1] = replace(previous, words=previous.words + words, end=end)
        else:
            cues.append(Cue(words, start, end, speaker))
    return cues


def speakers_phrases(tiers: Mapping[str | None, Tier]) -> list[Cue]:
    """The phrases of each speaker's tier, in the order in which they are said."""
    cues = [cue for speaker, tier in tiers.items() for cue in phrases(tier, speaker or None)]
    return sorted(cues, key=lambda cue: cue.start)


def untimed_cue(turns: list[Cue], path: Path) -> Cue:
    """All the words of a recording whose turns have no times."""
    speakers = list(dict.fromkeys(turn.speaker for turn in turns if turn.speaker and turn.words))
    if len(speakers) > 1:
        log.warning(
            "%s: has %s (%s) but no times to part them, so their speech counts as one speaker's",
            path,
            counted(len(speakers), "speaker"),
            sample_of(speakers, 3),
        )
    words = [word for turn in turns for word in turn.words]
    return Cue(words, speaker=speakers[0] if len(speakers) == 1 else None)
