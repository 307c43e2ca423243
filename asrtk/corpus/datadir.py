"""Utterances with their speakers and words, from a Kaldi data directory, a folder or one recording."""

import dataclasses
import math
import os
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from asrtk.base.atomic import atomic_folder
from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.base.shards import run_digest
from asrtk.base.signatures import describe_binary
from asrtk.base.text import read_lines, tidy
from asrtk.corpus.audio import Recording, begin_batch, looks_like_audio
from asrtk.corpus.labels import LABEL_SUFFIXES, read_label_file
from asrtk.corpus.listings import Listing, RecordingNames, as_id, read_listing
from asrtk.corpus.recordings import find_transcripts, scan_file, scan_folder
from asrtk.corpus.transcripts import by_id, read_speakers, read_transcripts, write_transcripts

_FILES = frozenset({"wav.scp", "segments", "text", "utt2spk", "spk2utt"})
_MOST_NAMED_SKIPS = 20


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    recording: Recording


@dataclass(frozen=True)
class DataDir:
    path: Path
    utterances: list[Utterance]  # sorted by speaker, then id
    transcripts: dict[str, list[str]] | None = None  # if present, of exactly these utterances
    names_speakers: bool = True  # False if the one speaker's name is only that of a file or folder
    skips: Skips = field(default_factory=Skips)

    @property
    def identity(self) -> str:
        # Sizes, not times: those differ between copies of the audio on several hosts.
        paths = dict.fromkeys(u.recording.path for u in self.utterances)
        sizes = [path.stat().st_size for path in paths if path is not None]
        return run_digest(self.utterances, sizes)

    def keeping(self, ids: Collection[str]) -> "DataDir":
        utterances = [utterance for utterance in self.utterances if utterance.id in ids]
        words = None if self.transcripts is None else {u.id: self.transcripts[u.id] for u in utterances}
        return dataclasses.replace(self, utterances=utterances, transcripts=words)


def read_data(
    path: Path,
    *,
    allow_commands: bool = False,
    transcripts: Path | None = None,
    speaker: str | None = None,
    with_text: bool = True,
) -> DataDir:
    """Find the utterances, without opening their audio. `transcripts` and `speaker` override its own.

    Without `with_text`, transcripts are not read, so a recording that lacks one is kept.
    """
    if speaker is not None and not as_id(speaker):
        raise UsageError("the speaker's name is empty")
    begin_batch()
    skips = Skips()
    if path.name == "wav.scp" and path.is_file():
        path = path.parent
    if (path / "wav.scp").exists():
        recordings = _read_recordings(path, allow_commands, skips)
        speakers = {} if speaker else _read_kaldi_speakers(path, recordings, skips)
        listing = _kaldi_transcripts(path, recordings, transcripts) if with_text else None
        transcripts = transcripts or path / "text"
    else:
        recordings, speakers, listing = _read_loose_audio(path, transcripts, with_text)
    if listing is not None:
        _keep_shared(
            recordings, listing.words, transcripts or f"the transcripts in {path}", "no transcript", skips
        )
        speakers |= listing.speakers
    skips.require_some(len(recordings), path)
    if speaker:
        speakers = dict.fromkeys(recordings, as_id(speaker))
    unnamed = as_id(path.resolve().name if path.is_dir() else path.stem) or "speaker"
    utterances = [Utterance(name, speakers.get(name, unnamed), audio) for name, audio in recordings.items()]
    utterances.sort(key=lambda utterance: (utterance.speaker, utterance.id))
    words = None if listing is None else {u.id: listing.words[u.id] for u in utterances}
    return DataDir(path, utterances, words, bool(speakers), skips)


def write_data(path: Path, data: DataDir) -> None:
    """Write a Kaldi data directory, in C order and with absolute paths."""
    utterances = sorted(data.utterances, key=lambda utterance: utterance.id)
    by_speaker: dict[str, list[str]] = {}
    for utterance in utterances:
        by_speaker.setdefault(utterance.speaker, []).append(utterance.id)
    files = _audio_tables(utterances)
    files["utt2spk"] = {utterance.id: [utterance.speaker] for utterance in utterances}
    files["spk2utt"] = by_speaker
    if data.transcripts is not None:
        files["text"] = {utterance.id: data.transcripts[utterance.id] for utterance in utterances}
    with atomic_folder(path, _FILES) as folder:
        for name, table in files.items():
            with (folder / name).open("w", encoding="utf-8", newline="\n") as stream:
                write_transcripts(stream, sorted(table.items()))


def _audio_tables(utterances: list[Utterance]) -> dict[str, dict[str, list[str]]]:
    if not any(utterance.recording.is_segment for utterance in utterances):
        return {"wav.scp": {utterance.id: [_scp_entry(utterance.recording)] for utterance in utterances}}
    names: dict[str, str] = {}  # a recording takes the id of its first utterance
    segments = {}
    for utterance in utterances:
        part = utterance.recording
        name = names.setdefault(_scp_entry(part), utterance.id)
        segments[utterance.id] = [name, str(part.start), str(-1 if part.end is None else part.end)]
    return {"wav.scp": {name: [entry] for entry, name in names.items()}, "segments": segments}


def _scp_entry(recording: Recording) -> str:
    if recording.path is None:
        return f"{recording.command} |"
    entry = str(recording.path.absolute())
    if entry.endswith(("|", " ")) or any(c in "\r\n" or "\ud800" <= c <= "\udfff" for c in entry):
        raise AsrtkError(f"{entry!r}: wav.scp cannot hold this file name; rename the file")
    return entry


def _read_loose_audio(
    path: Path, transcripts: Path | None, with_text: bool
) -> tuple[dict[str, Recording], dict[str, str], Listing | None]:
    if path.is_dir():
        folder = scan_folder(path)
    elif looks_like_audio(path):
        folder = scan_file(path)
    elif path.is_file():
        with path.open("rb") as stream:
            kind = describe_binary(stream.read(64)) or "another kind of file"
        raise AsrtkError(
            f"{path}: expected a data directory or audio, found {kind}; are the arguments swapped?"
        )
    else:
        raise AsrtkError(
            f"{path}: " + ("is not a plain file or folder" if path.exists() else "no such file or folder")
        )
    for audio in folder.audio.values():
        if not audio.exists():
            raise AsrtkError(f"{audio}: links to {os.path.realpath(audio)}, which does not exist")
    if transcripts is None:
        listing = find_transcripts(folder) if with_text else None
    elif path.is_dir():
        listing = read_listing(transcripts, RecordingNames(folder.audio))
    else:
        listing = _lone_transcript(transcripts, folder.audio)
    return {name: Recording(audio) for name, audio in folder.audio.items()}, folder.speakers, listing


def _lone_transcript(path: Path, audio: dict[str, Path]) -> Listing:
    """Read one recording's words, from its line in a listing or else from the whole file."""
    (name,), names = audio, RecordingNames(audio)
    if path.suffix.lower() in LABEL_SUFFIXES and path.is_file():
        lines = (line.split() for _, line in read_lines(path))
        is_listed = any(
            names.candidates(word.strip('()"')) for words in lines for word in (words[0], words[-1])
        )
        if path.suffix.lower() != ".txt" or not is_listed:
            return Listing({name: read_label_file(path)})
    listing = read_listing(path, names)
    return Listing({name: listing.words[name]}, listing.speakers) if name in listing.words else listing


def _kaldi_transcripts(folder: Path, recordings: dict[str, Recording], given: Path | None) -> Listing | None:
    if given is not None:
        paths = {name: None if audio.is_segment else audio.path for name, audio in recordings.items()}
        return read_listing(given, RecordingNames(paths))
    return Listing(read_transcripts(folder / "text")) if (folder / "text").exists() else None


def _read_kaldi_speakers(folder: Path, recordings: dict[str, Recording], skips: Skips) -> dict[str, str]:
    if (source := folder / "utt2spk").exists():
        speakers = read_speakers(source)
    elif (source := folder / "spk2utt").exists():
        lines = ((number, line.split()) for number, line in read_lines(source))
        speakers = by_id(((n, name, fields[0]) for n, fields in lines for name in fields[1:]), source)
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
    fresh = [name for name in names if name not in skips.reasons]
    for name in fresh[:_MOST_NAMED_SKIPS]:
        skips.add(name, UtteranceError(reason, detail))
    if rest := fresh[_MOST_NAMED_SKIPS:]:
        log.warning("skipping %d more: %s: %s", len(rest), reason, detail)
        skips.reasons.update(dict.fromkeys(rest, reason))


def _read_recordings(folder: Path, allow_commands: bool, skips: Skips) -> dict[str, Recording]:
    scp = folder / "wav.scp"
    recordings = by_id(_scp_entries(scp, allow_commands), scp)
    if not recordings:
        raise AsrtkError(f"{scp}: lists no audio")
    if not (source := folder / "segments").exists():
        return recordings
    segments = by_id(_segment_entries(source), source)
    if not any(recording in recordings for recording, _, _ in segments.values()):
        raise AsrtkError(
            f"{source}: no recording matches {scp}; it has "
            f"{sample_of(dict.fromkeys(s[0] for s in segments.values()), 3) or 'none'}, "
            f"and wav.scp has {sample_of(recordings, 3)}"
        )
    parts = {}
    for name, (recording, start, end) in segments.items():
        if recording not in recordings:
            skips.add(name, UtteranceError("no audio", f"its recording {recording} is absent from {scp}"))
        elif start == end:
            skips.add(name, UtteranceError("empty audio", f"its segment starts and ends at {start:g} s"))
        else:
            parts[name] = dataclasses.replace(recordings[recording], start=start, end=end)
    return parts


def _scp_entries(scp: Path, allow_commands: bool) -> Iterator[tuple[int, str, Recording]]:
    folder = scp.parent.absolute()
    bases = list(dict.fromkeys(map(str, [Path.cwd(), folder, *folder.resolve().parents])))
    for number, line in read_lines(scp, verbatim=True):
        name, *rest = line.split(maxsplit=1)
        name, place = tidy(name), f"{scp}, line {number}"
        if not rest:
            if not name:
                continue
            raise AsrtkError(f"{place}: expected an id and then a path, found only {name}")
        if not rest[0].endswith("|"):
            yield number, name, Recording(_find_audio(rest[0], bases, f"{place}: the audio of {name}"))
        elif allow_commands:
            yield number, name, Recording(command=rest[0][:-1].strip())
        else:
            raise AsrtkError(f"{place}: {name} is a shell command; if you trust it, pass --allow-commands")


def _find_audio(entry: str, bases: list[str], subject: str) -> Path:
    def spellings() -> Iterator[str]:
        yield entry
        plain = os.path.expanduser(tidy(entry).strip("\"'").replace("\\", "/"))
        yield plain
        yield unicodedata.normalize("NFD", plain)  # as macOS names files

    for spelling in spellings():
        for base in bases[: 1 if os.path.isabs(spelling) else None]:
            if os.path.isfile(candidate := os.path.join(base, spelling)):
                return Path(candidate)
    tried = dict.fromkeys(os.path.join(base, entry) for base in bases)
    raise AsrtkError(f"{subject} is missing; tried {sample_of(tried, 4)}")


def _segment_entries(path: Path) -> Iterator[tuple[int, str, tuple[str, float, float | None]]]:
    for number, line in read_lines(path):
        try:
            name, recording, *times = line.split()
            start, end = (float(time.replace(",", ".")) for time in times)
        except ValueError:
            raise AsrtkError(
                f"{path}, line {number}: expected `utterance recording start end`, found {line[:80]!r}"
            ) from None
        if not (0 <= start < math.inf and (end == -1 or start <= end < math.inf)):
            raise AsrtkError(f"{path}, line {number}: {name} cannot run from {start:g} s to {end:g} s")
        yield number, name, (recording, start, None if end == -1 else end)
