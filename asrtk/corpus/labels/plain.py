"""One recording's transcript as plain text, or as `start end label` lines: Audacity's, HTK's or TIMIT's."""

import re
from pathlib import Path

from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Cue, speakers_phrases, without_pauses
from asrtk.corpus.labels.speaker_labels import split_labels
from asrtk.corpus.labels.transcripts import htk_label
from asrtk.corpus.labels.turns import turn_cues
from asrtk.language.spelling import SENTENCE_MARKS

_IN_SAMPLES = re.compile(r"\d+[ \t]+\d{4,}\s+(\S.*)")  # or in HTK's units of 100 ns
_SECONDS = r"\d{1,9}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?"
_IN_SECONDS = re.compile(rf"({_SECONDS})(\s+)({_SECONDS})(?:\s+(.*))?")
_OTHER_DELIMITERS = re.compile(r'"?\d+[.,]\d+("?[;,]"?|"\t")\d+[.,]\d+"?[;,\t]')


def plain_cues(text: str, path: Path) -> list[Cue]:
    """Text with no times at all is one cue that spans the recording."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    # HTK follows a label with scores; TIMIT and Audacity put whole sentences after the times.
    words_of = htk_label if path.suffix.lower() == ".lab" and len(lines) > 1 else str.split
    if lines and all(sample_rows := [_IN_SAMPLES.fullmatch(line) for line in lines]):
        return [Cue(without_pauses(word for row in sample_rows if row for word in words_of(row[1])))]
    second_rows = [
        _IN_SECONDS.fullmatch(line) for line in lines if not line.startswith("\\")
    ]  # \ marks frequencies
    timed_rows = [row for row in second_rows if row]
    # `6 2 4` is a transcript: times have a tab between them, or two fractions.
    if any(row[2] == "\t" or ("." in row[1] and "." in row[3]) for row in timed_rows) and 2 * len(
        timed_rows
    ) >= len(second_rows):
        has_header = second_rows[0] is None and not re.search(r"\d[.,]\d", lines[0])
        if len(timed_rows) < len(second_rows) - has_header:
            raise AsrtkError(f"{path}: some lines are `start end label`, and others are not")
        return _timed_labels(
            [(row[1], row[3], " ".join(words_of(row[4])) if row[4] else "") for row in timed_rows], path
        )
    if lines and all(map(_OTHER_DELIMITERS.match, lines)):
        raise AsrtkError(f"{path}: looks like timed labels, which need tabs between start, end and words")
    words = text.split()
    if words[:1] == ["<s>"] and "</s>" in words:
        words = words[: len(words) - words[::-1].index("</s>")]  # drops Sphinx's (id)
    elif set(words).isdisjoint(SENTENCE_MARKS):
        return turn_cues(lines, path)
    return [Cue([word for word in words if word not in SENTENCE_MARKS])]


def _timed_labels(rows: list[tuple[str, str, str]], path: Path) -> list[Cue]:
    intervals = [
        (float(start.replace(",", ".")), float(end.replace(",", ".")), text) for start, end, text in rows
    ]
    for start, end, _ in intervals:
        if end < start:
            raise AsrtkError(f"{path}: a label cannot run from {start:g} s to {end:g} s")
    spans = [interval for interval in intervals if interval[0] < interval[1]]
    if not spans:
        return [Cue(without_pauses(word for _, _, text in intervals for word in text.split()))]
    if point_count := len(intervals) - len(spans):
        log.warning(
            "%s: leaving out %s, which mark no stretch of speech", path, counted(point_count, "point label")
        )
    by_speaker: dict[str | None, list[tuple[float, float, str]]] = {}
    for (start, end, _), (speaker, text) in zip(
        spans, split_labels([span[2] for span in spans]), strict=True
    ):
        by_speaker.setdefault(speaker, []).append((start, end, text))
    return speakers_phrases(by_speaker)
