"""Finding the recordings that a user names, and sorting the files around them. A folder is walked once."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from asrtk.base.batch import Skips
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.kinds import STORED, kind_of
from asrtk.base.signatures import HEAD_BYTES, describe_binary
from asrtk.corpus.audio.given import standard_input
from asrtk.corpus.audio.recording import AUDIO_SUFFIXES, Recording, looks_like_audio
from asrtk.corpus.folder.naming import folder_speakers, utterance_ids
from asrtk.corpus.labels.listings import RecordingNames
from asrtk.corpus.labels.readers import label_form, listing_form, read_listing

LANGUAGE_TAG = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})?(?=\.(srt|vtt|ass|ssa)$)")  # as in talk.en.srt
_LISTING_NAMES = ("text", "prompts", "transcripts", "transcription")
PROSE_NAME = re.compile(
    r"readme|licen[cs]e|copying|notes?\b|changelog|thumbs\.db|desktop\.ini", re.IGNORECASE
)
_STANDARD_INPUT_ID = "stdin"


@dataclass(frozen=True)
class Folder:
    """Recordings, and the files that may hold their words. A .txt is among both kinds of those."""

    recordings: dict[str, Recording]  # by utterance id
    speakers: dict[str, str] = field(default_factory=dict)  # of the utterances in a speaker's subfolder
    label_files: list[Path] = field(default_factory=list)
    listing_files: list[Path] = field(default_factory=list)

    @cached_property
    def paths(self) -> dict[str, Path]:
        return {utterance: _path_of(recording) for utterance, recording in self.recordings.items()}


@dataclass
class _SortedFiles:
    audio: list[Path] = field(default_factory=list)
    labels: list[Path] = field(default_factory=list)
    listings: list[Path] = field(default_factory=list)
    unknown: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "_SortedFiles":
        """By their names, and by their first bytes where the names say nothing."""
        files = cls()
        for path in paths:
            if path.suffix.lower() in AUDIO_SUFFIXES:
                files.audio.append(path)
                continue
            is_prose, is_label = PROSE_NAME.match(path.name), label_form(path)
            may_list = not is_prose and not (is_label and is_label.recognises)
            is_listing = may_list and (listing_form(path) or path.name.lower() in _LISTING_NAMES)
            if is_label:
                files.labels.append(path)
            if is_listing:
                files.listings.append(path)
            if not (is_prose or is_label or is_listing):
                (files.audio if looks_like_audio(path) else files.unknown).append(path)
        return files


def scan(paths: Sequence[Path], skips: Skips) -> Folder:
    """`paths` are several recordings, or one recording, folder, table or manifest, or `-`."""
    path, form = paths[0], listing_form(paths[0])
    if len(paths) > 1:
        folder = _several_recordings(paths)
    elif str(path) == "-":
        folder = Folder({_STANDARD_INPUT_ID: standard_input()})
    elif path.is_dir():
        folder = _whole_folder(path, skips)
    elif looks_like_audio(path):
        folder = _one_recording(path)
    elif path.is_file() and form and form.is_table:
        folder = _located_recordings([path]) if form.recordings else _listed_recordings(path)
    else:
        raise _not_audio(path, "a data directory or audio")
    for recording in folder.recordings.values():
        if (audio := recording.path) and not audio.exists():
            raise AsrtkError(f"{audio}: links to {os.path.realpath(audio)}, which does not exist")
    return folder


def _whole_folder(root: Path, skips: Skips) -> Folder:
    files = _SortedFiles.of(_visible_files(root))
    if not files.audio:
        # A dataset from the Hugging Face hub keeps its Parquet files in subfolders, and JSON about them.
        manifests = [path for path in files.listings if path.suffix.lower() == ".parquet"] or [
            path
            for path in files.listings
            if path.parent == root and (form := listing_form(path)) and form.recordings
        ]
        if not manifests:
            raise AsrtkError(
                f"{root}: holds neither a wav.scp nor audio files (.wav, .flac, .mp3, .sph, ...)"
            )
        return _located_recordings(manifests)
    not_ours = [
        str(path)
        for path in files.unknown
        if path.suffix != ".shard" and not (path.is_file() and kind_of(path) in STORED.values())
    ]
    skips.add_all(not_ours, "not understood", "neither audio nor a transcript")
    return Folder(*_named(map(Recording, files.audio), root), files.labels, files.listings)


def _one_recording(audio: Path) -> Folder:
    """With the label files that are named like it."""
    label_files = [
        path
        for path in sorted(audio.parent.glob(glob.escape(audio.stem) + ".*"))
        if (path.stem in (audio.stem, audio.name) or LANGUAGE_TAG.search(path.name))
        and path.is_file()
        and label_form(path)
    ]
    return Folder(*_named([Recording(audio)], audio.parent), label_files)


def _several_recordings(paths: Sequence[Path]) -> Folder:
    if Path("-") in paths:
        raise UsageError("`-` reads one recording from standard input, and cannot be one of several")
    for path in paths:
        if not looks_like_audio(path):
            raise _not_audio(path, "one of several recordings")
    return Folder(*_named(Recording(path.absolute()) for path in paths))


def _listed_recordings(table: Path) -> Folder:
    """Those in the table's folder that it names."""
    files = _SortedFiles.of(_visible_files(table.parent))
    everything = Folder(*_named(map(Recording, files.audio), table.parent))
    listed = read_listing(table, RecordingNames(everything.paths)).cues if files.audio else {}
    recordings = {name: recording for name, recording in everything.recordings.items() if name in listed}
    if not recordings:
        raise _not_audio(table, "a data directory or audio")
    return Folder(recordings, everything.speakers, listing_files=[table])


def _located_recordings(manifests: list[Path]) -> Folder:
    recordings = [
        recording
        for path in manifests
        if (form := listing_form(path)) and form.recordings
        for recording in form.recordings(path)
    ]
    if not recordings:
        raise AsrtkError(f"{manifests[0]}: lists no audio")
    named, speakers = _named(recordings)
    # The file that holds a recording stands where its folder would, but is no speaker.
    speakers = {name: speaker for name, speaker in speakers.items() if named[name].path}
    return Folder(named, speakers, listing_files=manifests)


def _path_of(recording: Recording) -> Path:
    """Held audio goes by its name."""
    return recording.path or Path(str(recording))


def _named(
    recordings: Iterable[Recording], root: Path | None = None
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Ids and speakers come from the paths below `root`, or else below the folder that all have in common."""
    distinct = list(dict.fromkeys(recordings))
    paths = list(map(_path_of, distinct))
    root = root or Path(os.path.commonpath([path.parent for path in paths]))
    relative_paths = [path.relative_to(root) for path in paths]
    ids = utterance_ids(relative_paths)
    speakers = zip(ids, folder_speakers(relative_paths), strict=True)
    return dict(zip(ids, distinct, strict=True)), {name: speaker for name, speaker in speakers if speaker}


def _visible_files(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise AsrtkError(f"{error.filename}: {error.strerror}")

    files, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if (real_path := os.path.realpath(parent)) in visited:  # a link back up the tree
            folders.clear()
            continue
        visited.add(real_path)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))]
    return files


def _not_audio(path: Path, expected: str) -> AsrtkError:
    if not path.is_file():
        cause = f"is a folder; expected {expected}" if path.is_dir() else "is not a plain file or folder"
        return AsrtkError(f"{path}: {cause if path.exists() else 'no such file or folder'}")
    with path.open("rb") as stream:
        kind = describe_binary(stream.read(HEAD_BYTES)) or "another kind of file"
    return AsrtkError(f"{path}: expected {expected}, found {kind}; are the arguments swapped?")
