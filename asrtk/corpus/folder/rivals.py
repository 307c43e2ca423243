"""Choosing among several transcripts of one recording: the one that was edited last."""

import os
import re
from collections import Counter
from pathlib import Path

from asrtk.base import kinds
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.marks import Marks
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.readers import read_label_file
from asrtk.language.spelling import fold_words, without_annotations

_HYPOTHESES_NAME = re.compile(r"(?<![a-z])(hyps?|hypothes[ie]s|preds?|predictions?)(?![a-z])", re.IGNORECASE)
_SUBTITLE_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa")
_LEAST_SHARE_IN_COMMON = 0.5  # of the characters of two versions of one text


def edit_time(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError as error:
        raise AsrtkError(f"{path}: {error.strerror}") from None


def wording(cues: list[Cue]) -> str:
    """Annotations do not count, since some forms drop them. Case and punctuation do: Whisper learns them."""
    return " ".join(word for cue in cues for word in without_annotations(cue.words))


def are_versions(first: str, second: str) -> bool:
    """Whether one text could be a correction of the other."""
    from rapidfuzz.distance import Indel

    return Indel.normalized_similarity(first.casefold(), second.casefold()) >= _LEAST_SHARE_IN_COMMON


def adds_nothing(text: str, other: str) -> bool:
    """Whether it is the other text, or that without its case and punctuation, as an aligner leaves it."""
    return text in (other, " ".join(fold_words(other.split())))


def chosen_label_file(paths: list[Path]) -> tuple[Path, list[Cue]]:
    """`paths` are in order of preference, which decides among those that agree."""
    if len(paths) > 1:
        paths = [path for path in paths if not _is_unedited_output(path)] or paths
    if len(paths) == 1:
        return paths[0], read_label_file(paths[0])
    cues, failures = dict[Path, list[Cue]](), dict[Path, AsrtkError]()
    for path in paths:
        try:
            cues[path] = read_label_file(path)
        except AsrtkError as error:
            failures[path] = error
    if not cues:
        raise failures[paths[0]]
    for failure in failures.values():
        log.warning("using another transcript in place of %s", failure)
    texts = {path: text for path in cues if (text := wording(cues[path]))} or dict.fromkeys(cues, "")
    counts = Counter(texts.values())
    fullest = [
        path
        for path, text in texts.items()
        if not any(text != other and adds_nothing(text, other) for other in counts)
    ]
    # Copying may give all files one time. The edited one then likely differs from the rest, or is subtitles.
    latest = max(
        fullest,
        key=lambda path: (edit_time(path), -counts[texts[path]], path.suffix.lower() in _SUBTITLE_SUFFIXES),
    )
    if outdated := [path.name for path, text in texts.items() if not adds_nothing(text, texts[latest])]:
        is_tie = any(edit_time(path) == edit_time(latest) for path in texts if path.name in outdated)
        reason = "they were saved at the same time" if is_tie else "it was edited last"
        log.warning("using %s, which differs from %s: %s", latest, sample_of(outdated), reason)
    agreeing = [path for path, text in texts.items() if text == texts[latest]]
    chosen = max(agreeing, key=lambda path: len({cue.speaker for cue in cues[path]}) > 1)
    return chosen, cues[chosen]


def is_recogniser_output(listing_file: Path) -> bool:
    """By its mark, or by its name if it was written through a pipe or by another program."""
    return _HYPOTHESES_NAME.search(listing_file.stem) is not None or _is_unedited_output(listing_file)


def _is_unedited_output(path: Path) -> bool:
    """What `decode` or `align` wrote beside a recording is newer than a person's transcript, not better."""
    target = Path(os.path.realpath(path))
    output_kinds = kinds.TEXT, kinds.SUBTITLES, kinds.TEXTGRID, kinds.JSON
    return any(Marks(target, kind).is_unchanged(target, target.name) for kind in output_kinds)
