"""From what subtitles show to what is said: each line once, without speakers' labels, songs or sounds."""

import re
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.speaker_labels import split_labels
from asrtk.language.spelling import fold, without_annotations

_SUNG = re.compile(r"[♪♫][^♪♫]*[♪♫]?")
_NEW_SPEAKER = re.compile(r"(?:[-–—]+(?!\d)|>>+)\s*")
_LONGEST_ROLLING_GAP_SECONDS = 0.25
_LEAST_SHARE_ROLLING = 0.5  # of the captions that follow another closely
_SHORTEST_SPEECH_SECONDS = 0.05  # a briefer caption only bridges two others
_LEAST_SIMILARITY = 0.7  # of a line and its corrected copy
_MOST_PAINTED_WORDS = 2  # added at a time to a line that grows


@dataclass(frozen=True)
class Caption:
    start: float
    end: float
    lines: list[str]  # without markup
    speaker: str | None = None
    highlight: int | None = None  # where the word that is being said is marked, as in karaoke

    @property
    def words(self) -> list[str]:
        return " ".join(self.lines).split()


def caption_cues(captions: list[Caption], *, is_rolling: bool | None = None) -> list[Cue]:
    """If the form or its markup does not tell whether it `is_rolling`, the repeated lines do."""
    captions = _shown_once(sorted(captions, key=lambda caption: caption.start))
    if is_rolling is not False:
        captions = _unrolled(captions, bool(is_rolling))
    dashes = [[_NEW_SPEAKER.match(line) for line in caption.lines] for caption in captions]
    labels = split_labels(
        [
            line[dash.end() :] if dash else line
            for caption, caption_dashes in zip(captions, dashes, strict=True)
            for line, dash in zip(caption.lines, caption_dashes, strict=True)
        ]
    )
    # Where the first words have a label, so has every change of speaker. Films label only the unseen.
    labels_last = next((bool(label) for label, text in labels if label or _is_speech(text.split())), False)
    cues, unread_labels, speaker = [], iter(labels), None
    for caption, caption_dashes in zip(captions, dashes, strict=True):
        speaker = caption.speaker or (speaker if labels_last else None)
        speakers, texts = set(), []
        for dash, (label, text) in zip(caption_dashes, unread_labels, strict=False):
            speaker = caption.speaker or label or (None if dash else speaker)
            speakers.add(speaker)
            texts.append(text)
        words = _SUNG.sub(" ", " ".join(texts)).split()
        if caption.end > caption.start and _is_speech(words):
            only_speaker = speakers.pop() if len(speakers) == 1 else None
            cues.append(Cue(words, caption.start, caption.end, only_speaker, loose=True))
    return _without_lingering(cues)


def _is_speech(words: list[str]) -> bool:
    return any(map(fold, without_annotations(words)))


def _follows(previous: Caption, caption: Caption) -> bool:
    return caption.start - previous.end < _LONGEST_ROLLING_GAP_SECONDS


def _shown_once(captions: list[Caption]) -> list[Caption]:
    """Join the copies of a caption that differ only in their layer, or in the word that they highlight."""
    kept: list[Caption] = []
    for caption in captions:
        if kept and (kept[-1].words, kept[-1].speaker) == (caption.words, caption.speaker):
            previous = kept[-1]
            moves_on = previous.highlight != caption.highlight and not (
                previous.highlight and caption.highlight == 0
            )
            if caption.start == previous.start or (moves_on and _follows(previous, caption)):
                kept[-1] = replace(caption, start=previous.start, end=max(previous.end, caption.end))
                continue
        kept.append(caption)
    return kept


def _repeated_counts(captions: list[Caption]) -> list[int]:
    """How many of each caption's first words were the last lines, or the new words, of the one before."""
    counts = [0] * len(captions)
    for index, (previous, caption) in enumerate(pairwise(captions), 1):
        if _follows(previous, caption):
            above, words = previous.words, caption.words
            tails = {len(" ".join(previous.lines[line:]).split()) for line in range(len(previous.lines))}
            tails.add(len(above) - counts[index - 1])
            fitting = [count for count in tails if count and above[-count:] == words[:count]]
            # If `no` scrolls up and another `no` comes below it, the second is new.
            line_ends = list(accumulate(len(line.split()) for line in caption.lines[:-1]))
            counts[index] = max(
                fitting, key=lambda count: (count in line_ends, count < len(words), count), default=0
            )
    return counts


def _unrolled(captions: list[Caption], is_rolling: bool) -> list[Caption]:
    """A person may well say a line twice, so repeats go only if the file as a whole scrolls."""
    counts = _repeated_counts(captions)
    scrolls = any(0 < count < len(caption.words) for count, caption in zip(counts, captions, strict=True))
    close_pairs = sum(_follows(previous, caption) for previous, caption in pairwise(captions))
    if not (is_rolling or (scrolls and sum(map(bool, counts)) >= _LEAST_SHARE_ROLLING * close_pairs)):
        return captions
    unrolled: list[Caption] = []
    for index, (caption, count) in enumerate(zip(captions, counts, strict=True)):
        if index and not count:
            count = _edited_repeat(captions[index - 1], caption)
        new_lines, to_drop = [], count
        for words in map(str.split, caption.lines):
            if words[to_drop:]:
                new_lines.append(" ".join(words[to_drop:]))
            to_drop = max(to_drop - len(words), 0)
        line_grows = count and len(new_lines) == 1 and new_lines[0] != caption.lines[-1]
        if line_grows and len(new_lines[0].split()) <= _MOST_PAINTED_WORDS:
            unrolled[-1] = replace(unrolled[-1], end=caption.end, lines=unrolled[-1].lines + new_lines)
        elif new_lines:
            unrolled.append(replace(caption, lines=new_lines))
    return unrolled


def _edited_repeat(previous: Caption, caption: Caption) -> int:
    """The words of a line that scrolled up, where someone corrected only one of its copies."""
    from rapidfuzz.distance import Indel

    if not (previous.lines and caption.lines and _follows(previous, caption)):
        return 0
    if caption.end - caption.start < _SHORTEST_SPEECH_SECONDS:
        return len(caption.words)
    similarity = Indel.normalized_similarity(previous.lines[-1], caption.lines[0])
    return len(caption.lines[0].split()) if caption.lines[1:] and similarity >= _LEAST_SIMILARITY else 0


def _without_lingering(cues: list[Cue]) -> list[Cue]:
    """Another way to scroll is to leave each line on the screen while the next is said."""
    lingers = [
        cue.speaker == following.speaker and cue.start < following.start < (cue.end or 0)
        for cue, following in pairwise(cues)
    ]
    if sum(lingers) < _LEAST_SHARE_ROLLING * len(lingers):
        return cues
    return [
        replace(cue, end=cues[index + 1].start) if index < len(lingers) and lingers[index] else cue
        for index, cue in enumerate(cues)
    ]
