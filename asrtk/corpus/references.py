"""A test set's reference transcripts and speakers, and hypotheses checked against them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio.recording import looks_like_audio
from asrtk.corpus.labels.transcripts import read_speakers, read_transcripts


@dataclass(frozen=True)
class Reference:
    path: Path
    transcripts: dict[str, list[str]]
    speakers: dict[str, str]  # by utterance; empty if unknown
    segments: dict[str, list[str]] = field(default_factory=dict)  # in order, of recordings with timed labels


def read_reference(path: Path, utt2spk: Path | None = None) -> Reference:
    """Read a file of transcripts, or those of any DATA. `utt2spk` overrides the speakers found there."""
    if reference := _reference_beside_audio(path):
        if not any(reference.transcripts.values()):
            raise AsrtkError(f"{path}: the reference holds no words")
        return _with_speakers(reference, utt2spk, is_given=True) if utt2spk else reference
    if path.is_dir():
        path = path / "text"
    transcripts = read_transcripts(path)
    if not any(transcripts.values()):
        raise AsrtkError(f"{path}: the reference holds no words")
    reference, source = Reference(path, transcripts, {}), utt2spk or path.parent / "utt2spk"
    if utt2spk or (source.is_file() and str(path) != "-"):
        return _with_speakers(reference, source, is_given=utt2spk is not None)
    return reference


def _with_speakers(reference: Reference, utt2spk: Path, *, is_given: bool) -> Reference:
    speakers = read_speakers(utt2spk)
    absent = [name for name in reference.transcripts if name not in speakers]
    if len(absent) == len(reference.transcripts):
        if is_given:
            raise _no_shared_id(utt2spk, speakers, reference.path, reference.transcripts)
        return reference
    if absent:
        log.warning("%s gives no speaker for %s", utt2spk, sample_of(absent))
    return replace(reference, speakers=speakers)


def _reference_beside_audio(path: Path) -> Reference | None:
    """Of a folder of recordings, one recording, a manifest or a table. None for transcripts by id."""
    if path.is_dir():
        if (path / "wav.scp").exists() or (path / "utt2spk").exists():
            return None
        if not (path / "text").is_file():
            return _of_recordings(path)
    elif not path.is_file() or not (path.suffix or looks_like_audio(path)):
        return None
    else:
        from asrtk.corpus.labels.readers import listing_form

        form = listing_form(path)
        if looks_like_audio(path) or (form and form.is_table and path.suffix.lower() not in (".csv", ".tsv")):
            return _of_recordings(path)
        if not (form and form.is_table):
            return None
    with suppress(AsrtkError):  # with no audio near, it may still hold lines of an id and words
        return _of_recordings(path)
    return None


def _of_recordings(path: Path) -> Reference:
    """`decode` gives a line for each recording, so the segments of timed labels are joined again."""
    from asrtk.corpus.datadir import read_data

    data = read_data(path)
    if data.transcripts is None:
        raise AsrtkError(f"{path}: found no transcripts. Put a .txt file beside each recording")
    transcripts, segments = dict[str, list[str]](), dict[str, list[str]]()
    speakers: dict[str, set[str]] = {}
    for utterance in sorted(data.utterances, key=lambda utterance: (utterance.recording.start, utterance.id)):
        name = data.cut_from.get(utterance.id, utterance.id)
        transcripts.setdefault(name, []).extend(data.transcripts[utterance.id])
        speakers.setdefault(name, set()).add(utterance.speaker)
        if name != utterance.id:
            segments.setdefault(name, []).append(utterance.id)
    joined_speakers = {name: "+".join(sorted(names)) for name, names in speakers.items()}
    return Reference(
        path, dict(sorted(transcripts.items())), joined_speakers if data.names_speakers else {}, segments
    )


def read_hypotheses(path: Path, reference: Reference) -> dict[str, list[str]]:
    hypotheses = read_transcripts(path)
    for name, segments in reference.segments.items():  # as decoded from a prepared data directory
        if name not in hypotheses and any(segment in hypotheses for segment in segments):
            hypotheses[name] = [word for segment in segments for word in hypotheses.pop(segment, [])]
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
