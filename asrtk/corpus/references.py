"""A test set's reference transcripts and speakers, and hypotheses checked against them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.transcripts import read_speakers, read_transcripts


@dataclass(frozen=True)
class Reference:
    path: Path
    transcripts: dict[str, list[str]]
    speakers: dict[str, str]  # by utterance; empty if unknown


def read_reference(path: Path, utt2spk: Path | None = None) -> Reference:
    """Read transcripts or a data directory's, with the speakers in `utt2spk` or the one beside them."""
    if path.is_dir():
        path = path / "text"
    transcripts = read_transcripts(path)
    if not any(transcripts.values()):
        raise AsrtkError(f"{path}: the reference holds no words")
    source = utt2spk or path.parent / "utt2spk"
    speakers = read_speakers(source) if utt2spk or (source.is_file() and str(path) != "-") else {}
    absent = [name for name in transcripts if name not in speakers]
    if len(absent) == len(transcripts):
        if utt2spk:
            raise _no_shared_id(utt2spk, speakers, path, transcripts)
        return Reference(path, transcripts, {})
    if absent:
        log.warning("%s gives no speaker for %s", source, sample_of(absent))
    return Reference(path, transcripts, speakers)


def read_hypotheses(path: Path, reference: Reference) -> dict[str, list[str]]:
    hypotheses = read_transcripts(path)
    absent = [name for name in reference.transcripts if name not in hypotheses]
    if len(absent) == len(reference.transcripts):
        raise _no_shared_id(path, hypotheses, reference.path, reference.transcripts)
    if absent:
        log.warning(
            "%s lacks %d of the utterances, scored as deletions: %s", path, len(absent), sample_of(absent)
        )
    if extra := [name for name in hypotheses if name not in reference.transcripts]:
        log.warning("%s has %d with no reference, not scored: %s", path, len(extra), sample_of(extra))
    return hypotheses


def _no_shared_id(path: Path, ids: Iterable[str], other: Path, other_ids: Iterable[str]) -> AsrtkError:
    return AsrtkError(
        f"{path} and {other} have no id in common: the first has {sample_of(ids, 3) or 'none'}, "
        f"the second {sample_of(other_ids, 3)}"
    )
