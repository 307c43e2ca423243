"""Utterances with their speakers and words, from a Kaldi data directory, a folder or one recording."""

import dataclasses
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from asrtk.base.atomic import atomic_folder
from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.base.guard import note_input
from asrtk.base.shards import run_digest
from asrtk.base.signatures import HEAD_BYTES, audio_format
from asrtk.base.text import read_lines
from asrtk.corpus.audio.held import HeldBytes
from asrtk.corpus.audio.recording import STANDARD_INPUT, Recording
from asrtk.corpus.audio.samples import begin_batch
from asrtk.corpus.folder.pairing import find_transcripts, given_transcripts, listed_speakers
from asrtk.corpus.folder.scan import scan
from asrtk.corpus.kaldi import LOOSE_SEGMENTS, read_recordings
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.listings import Listing, RecordingNames, as_id
from asrtk.corpus.labels.readers import read_listing
from asrtk.corpus.labels.speaker_labels import is_anonymous
from asrtk.corpus.labels.transcripts import by_id, read_speakers, read_transcripts, write_transcripts
from asrtk.corpus.writers.file_names import file_stems

_KALDI_FILES = frozenset({"wav.scp", "segments", "text", "utt2spk", "spk2utt", LOOSE_SEGMENTS})
_MOST_NAMED_SKIPS = 20


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    recording: Recording

    @property
    def title(self) -> str:
        """The id, with the spaces and accents of the file's name where it was made from that."""
        if (path := self.recording.path) is not None:
            for name in path.stem, path.name:
                if f"-{self.id}".endswith(f"-{as_id(name)}"):  # folders may come before the hyphen
                    return self.id.removesuffix(as_id(name)) + name
        return self.id


@dataclass(frozen=True)
class DataDir:
    path: Path
    utterances: list[Utterance]  # sorted by speaker, then id
    transcripts: dict[str, list[str]] | None = None  # if present, of exactly these utterances
    names_speakers: bool = True  # False if the one speaker's name is only that of a file or folder
    skips: Skips = field(default_factory=Skips)
    cut_from: dict[str, str] = field(default_factory=dict)  # the recording's id, of each labelled segment

    @property
    def identity(self) -> str:
        # Sizes, not times: those differ between copies of the audio on several hosts.
        recordings = [utterance.recording for utterance in self.utterances]
        paths = dict.fromkeys(recording.path for recording in recordings)
        sizes = [path.stat().st_size for path in paths if path is not None]
        channels = [recording.channel for recording in recordings if recording.channel is not None]
        digests = [recording.held.digest for recording in recordings if recording.held is not None]
        return run_digest(self.utterances, [*sizes, *channels, *digests])

    def keeping(self, ids: Collection[str]) -> "DataDir":
        utterances = [utterance for utterance in self.utterances if utterance.id in ids]
        words = (
            None
            if self.transcripts is None
            else {utterance.id: self.transcripts[utterance.id] for utterance in utterances}
        )
        return dataclasses.replace(self, utterances=utterances, transcripts=words)


def read_data(
    path: Path,
    *more: Path,
    allow_commands: bool = False,
    transcripts: Path | None = None,
    speaker: str | None = None,
    with_text: bool = True,
) -> DataDir:
    """Find the utterances, without opening their audio. `transcripts` and `speaker` override those found.

    `more` are further audio files, and `-` is standard input. Without `with_text`, transcripts are
    not read, so a recording that lacks one is kept.
    """
    if speaker is not None and not as_id(speaker):
        raise UsageError("the speaker's name is empty")
    begin_batch()
    skips = Skips()
    if path.name == "wav.scp" and path.is_file():
        path = path.parent
    if (path / "wav.scp").exists() and not more:
        for name in _KALDI_FILES:
            note_input(path / name)
        recordings = read_recordings(path, allow_commands, skips)
        speakers = {} if speaker else _read_kaldi_speakers(path, recordings, skips)
        listing = _kaldi_transcripts(path, recordings, transcripts) if with_text else None
        transcripts = transcripts or path / "text"
    else:
        folder = scan([path, *more], skips)
        recordings, speakers, listing = dict(folder.recordings), dict(folder.speakers), None
        if transcripts is not None:
            listing = given_transcripts(folder, transcripts, is_whole_folder=path.is_dir())
        elif with_text:
            listing = find_transcripts(folder, skips)
        else:
            speakers |= listed_speakers(folder)
        if listing is not None:
            listing.move_labels_to_speakers()
        path = Path(STANDARD_INPUT) if str(path) == "-" else path
    words, cut_from = None, dict[str, str]()
    if listing is not None:
        _keep_shared(
            recordings, listing.cues, transcripts or f"the transcripts in {path}", "no transcript", skips
        )
        words, cut_from = _apply_cues(listing, recordings, speakers, skips)
    skips.require_some(len(recordings), path)
    if speaker:
        speakers = dict.fromkeys(recordings, as_id(speaker))
    default_speaker = as_id(path.resolve().name if path.is_dir() else path.stem) or "speaker"
    utterances = [
        Utterance(name, speakers.get(name, default_speaker), audio) for name, audio in recordings.items()
    ]
    utterances.sort(key=lambda utterance: (utterance.speaker, utterance.id))
    words = None if words is None else {utterance.id: words[utterance.id] for utterance in utterances}
    return DataDir(path, utterances, words, any(name in speakers for name in recordings), skips, cut_from)


def _apply_cues(
    listing: Listing, recordings: dict[str, Recording], speakers: dict[str, str], skips: Skips
) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Replace each recording by the parts that have words. Returns their words, and their recordings' ids."""
    words, cut_from, taken_ids = {}, {}, set(recordings)
    for name, whole_recording in list(recordings.items()):
        cues, recording_speaker = listing.cues[name], speakers.get(name)
        is_conversation = len({cue.speaker for cue in cues if cue.speaker}) > 1
        del recordings[name]
        if not cues:
            skips.add(name, UtteranceError("no transcript", "nothing in it is labelled"))
        for number, cue in enumerate(cues, 1):
            part_id = name
            while len(cues) > 1 and part_id in taken_ids:
                part_id += f"-{number:04}"
            taken_ids.add(part_id)
            recordings[part_id], words[part_id] = _part_of(whole_recording, cue), cue.words
            if part_id != name:
                cut_from[part_id] = name
            if cue_speaker := _speaker_of(cue, recording_speaker, is_conversation):
                speakers[part_id] = cue_speaker
    return words, cut_from


def _part_of(recording: Recording, cue: Cue) -> Recording:
    if cue.start == 0 and cue.end is None:
        return recording
    part = dataclasses.replace(recording, start=cue.start, end=cue.end, loose=cue.loose)
    if part.loose and part.end is None and (end := _end_of(part)) > 0:  # moving it takes both of its times
        return dataclasses.replace(part, end=end)
    return part


def _speaker_of(cue: Cue, folder_speaker: str | None, is_conversation: bool) -> str | None:
    """`Speaker 1` in Ann's folder is not `Speaker 1` in Bo's."""
    if not (label := as_id(cue.speaker or "")):
        return folder_speaker
    if folder_speaker and is_anonymous(cue.speaker or ""):
        return f"{folder_speaker}-{label}" if is_conversation else folder_speaker
    return label


def write_data(path: Path, data: DataDir) -> None:
    """Write a Kaldi data directory, in C order and with absolute paths.

    Audio that was inside another file is saved in the subfolder `audio`.
    """
    utterances = sorted(data.utterances, key=lambda utterance: utterance.id)
    utterances, unsaved_audio = _with_audio_files(utterances, path)
    by_speaker: dict[str, list[str]] = {}
    for utterance in utterances:
        by_speaker.setdefault(utterance.speaker, []).append(utterance.id)
    files = _audio_tables(utterances)
    files["utt2spk"] = {utterance.id: [utterance.speaker] for utterance in utterances}
    files["spk2utt"] = by_speaker
    if data.transcripts is not None:
        files["text"] = {utterance.id: data.transcripts[utterance.id] for utterance in utterances}
    with atomic_folder(path, _KALDI_FILES, "data") as folder:
        for name, held in unsaved_audio.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(held.read_at(held.size, 0))
        for name, table in files.items():
            with (folder / name).open("w", encoding="utf-8", newline="\n") as stream:
                write_transcripts(stream, sorted(table.items()))


def _with_audio_files(
    utterances: list[Utterance], folder: Path
) -> tuple[list[Utterance], dict[str, HeldBytes]]:
    """Point held bytes at files in `folder`. Returns those too, by their paths within it."""
    names: dict[HeldBytes, str] = {}
    stems = file_stems({utterance.id: utterance.id for utterance in utterances if utterance.recording.held})
    pointed = []
    for utterance in utterances:
        if isinstance(held := utterance.recording.held, HeldBytes) and held.name != STANDARD_INPUT:
            suffix = (audio_format(held.read_at(HEAD_BYTES, 0)) or "bin").split()[0].lower()
            name = names.setdefault(held, f"audio/{stems[utterance.id]}.{suffix}")
            saved = dataclasses.replace(utterance.recording, path=folder / name, held=None)
            utterance = dataclasses.replace(utterance, recording=saved)
        pointed.append(utterance)
    return pointed, {name: held for held, name in names.items()}


def _audio_tables(utterances: list[Utterance]) -> dict[str, dict[str, list[str]]]:
    if not any(utterance.recording.is_segment for utterance in utterances):
        return {"wav.scp": {utterance.id: [_scp_entry(utterance.recording)] for utterance in utterances}}
    recording_ids: dict[str, str] = {}  # a recording takes the id of its first utterance
    segments = {}
    for utterance in utterances:
        part = utterance.recording
        name = recording_ids.setdefault(_scp_entry(part), utterance.id)
        segments[utterance.id] = [name, str(part.start), str(_end_of(part))]
        segments[utterance.id] += [] if part.channel is None else [str(part.channel)]
    tables = {"wav.scp": {name: [entry] for entry, name in recording_ids.items()}, "segments": segments}
    loose: dict[str, list[str]] = {utterance.id: [] for utterance in utterances if utterance.recording.loose}
    return tables | ({LOOSE_SEGMENTS: loose} if loose else {})


def _end_of(part: Recording) -> float:
    """Kaldi's checks refuse -1 for the end, though its programs take it."""
    if part.end is None and part.path is not None:
        from asrtk.corpus.audio.samples import duration

        with suppress(UtteranceError):
            return round(part.start + duration(part), 6)
    return -1 if part.end is None else part.end


def _scp_entry(recording: Recording) -> str:
    if recording.held is not None:
        raise AsrtkError(f"{recording}: is not a file, so wav.scp cannot name it; save it first")
    if recording.path is None:
        return f"{recording.command} |"
    entry = str(recording.path.absolute())
    if entry.endswith(("|", " ")) or any(
        character in "\r\n" or "\ud800" <= character <= "\udfff" for character in entry
    ):
        raise AsrtkError(f"{entry!r}: wav.scp cannot hold this file name; rename the file")
    return entry


def _kaldi_transcripts(
    folder: Path, recordings: dict[str, Recording], transcripts: Path | None
) -> Listing | None:
    if transcripts is not None:
        paths = {name: None if audio.is_segment else audio.path for name, audio in recordings.items()}
        return read_listing(transcripts, RecordingNames(paths))
    return Listing.of_words(read_transcripts(folder / "text")) if (folder / "text").exists() else None


def _read_kaldi_speakers(folder: Path, recordings: dict[str, Recording], skips: Skips) -> dict[str, str]:
    if (source := folder / "utt2spk").exists():
        speakers = read_speakers(source)
    elif (source := folder / "spk2utt").exists():
        lines = ((number, line.split()) for number, line in read_lines(source))
        speakers = by_id(
            ((number, name, fields[0]) for number, fields in lines for name in fields[1:]), source
        )
    else:
        return {}
    _keep_shared(recordings, speakers, source, "no speaker", skips)
    return speakers


def _keep_shared(
    recordings: dict[str, Recording], listed: Collection[str], source: object, reason: str, skips: Skips
) -> None:
    """Skip the ids that only the audio or only `source` has."""
    if recordings and not any(name in listed for name in recordings):
        raise AsrtkError(
            f"{source}: no id matches the audio; it has {sample_of(listed, 3) or 'none'}, "
            f"and the audio has {sample_of(recordings, 3)}"
        )
    _skip_all((name for name in listed if name not in recordings), "no audio", f"listed in {source}", skips)
    absent = [name for name in recordings if name not in listed]
    _skip_all(absent, reason, f"absent from {source}", skips)
    for name in absent:
        del recordings[name]


def _skip_all(names: Iterable[str], reason: str, detail: str, skips: Skips) -> None:
    not_yet_skipped = [name for name in names if name not in skips.reasons]
    for name in not_yet_skipped[:_MOST_NAMED_SKIPS]:
        skips.add(name, UtteranceError(reason, detail))
    if only_counted := not_yet_skipped[_MOST_NAMED_SKIPS:]:
        log.warning("skipping %d more: %s: %s", len(only_counted), reason, detail)
        skips.reasons.update(dict.fromkeys(only_counted, reason))
