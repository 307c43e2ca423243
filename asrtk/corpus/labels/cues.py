"""Words with the times at which they are said."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from asrtk.language.spelling import SENTENCE_MARKS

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


def without_pauses(words: Iterable[str]) -> list[str]:
    return [word for word in words if word not in _PAUSES]


def phrases(intervals: Iterable[tuple[float, float, str]], speaker: str | None = None) -> list[Cue]:
    """The labelled intervals of one tier. Where they are single words, neighbours are joined."""
    spoken = sorted(
        (start, end, words) for start, end, text in intervals if (words := without_pauses(text.split()))
    )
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
