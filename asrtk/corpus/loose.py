"""Audio that is not in a data directory: a folder, a listing that names it, or single files."""

import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from asrtk.base.batch import Skips
from asrtk.base.errors import AsrtkError
from asrtk.base.signatures import HEAD_BYTES, describe_binary
from asrtk.base.text import read_lines
from asrtk.corpus.audio.recording import looks_like_audio
from asrtk.corpus.labels.listings import TABLE_SUFFIXES, Listing, RecordingNames, read_listing
from asrtk.corpus.labels.manifests import MANIFEST_SUFFIXES, manifest_entries
from asrtk.corpus.labels.readers import LABEL_SUFFIXES, read_label_file
from asrtk.corpus.recordings import (
    Folder,
    NoAudio,
    find_transcripts,
    folder_of,
    listed_speakers,
    manifests_in,
    scan_file,
    scan_folder,
    skip_strangers,
)
from asrtk.corpus.scp import bases_of, find_audio


def find_recordings(
    paths: Sequence[Path], transcripts: Path | None, with_text: bool, skips: Skips
) -> tuple[Folder, Listing | None]:
    path = paths[0]
    folder = _several(paths) if len(paths) > 1 else _one(path, skips)
    for audio in folder.audio.values():
        if not audio.exists():
            raise AsrtkError(f"{audio}: links to {os.path.realpath(audio)}, which does not exist")
    if transcripts is not None:
        is_timed = transcripts.suffix.lower() in LABEL_SUFFIXES[2:]
        if len(folder.audio) == 1 and (is_timed or not path.is_dir()):
            return folder, lone_transcript(transcripts, folder.audio)
        return folder, read_listing(transcripts, RecordingNames(folder.audio))
    if with_text:
        return folder, find_transcripts(folder, skips)
    folder.speakers.update(listed_speakers(folder))
    return folder, None


def _not_audio(path: Path, expected: str) -> AsrtkError:
    if not path.is_file():
        cause = f"is a folder; expected {expected}" if path.is_dir() else "is not a plain file or folder"
        return AsrtkError(f"{path}: {cause if path.exists() else 'no such file or folder'}")
    with path.open("rb") as stream:
        kind = describe_binary(stream.read(HEAD_BYTES)) or "another kind of file"
    return AsrtkError(f"{path}: expected {expected}, found {kind}; are the arguments swapped?")


def _several(paths: Sequence[Path]) -> Folder:
    for path in paths:
        if not looks_like_audio(path):
            raise _not_audio(path, "one of several recordings")
    return folder_of(list(dict.fromkeys(path.absolute() for path in paths)), [])


def _one(path: Path, skips: Skips) -> Folder:
    if path.is_dir():
        try:
            folder = scan_folder(path)
        except NoAudio:
            if not (manifests := manifests_in(path)):
                raise
            return _of_manifests(manifests)
        skip_strangers(folder, skips)
        return folder
    if looks_like_audio(path):
        return scan_file(path)
    if path.is_file() and path.suffix.lower() in MANIFEST_SUFFIXES:
        return _of_manifests([path])
    if path.is_file() and path.suffix.lower() in TABLE_SUFFIXES:
        with suppress(NoAudio):
            folder = scan_folder(path.parent)
            listed = read_listing(path, RecordingNames(folder.audio)).cues
            if audio := {name: own for name, own in folder.audio.items() if name in listed}:
                return Folder(audio, folder.speakers, [path])
    raise _not_audio(path, "a data directory or audio")


def _of_manifests(paths: list[Path]) -> Folder:
    audio = []
    for path in paths:
        bases = [str(path.parent.absolute()), *bases_of(path)]
        for line, name, _ in manifest_entries(path):
            try:
                audio.append(find_audio(name, bases, f"{path}, line {line}: the audio"))
            except AsrtkError:  # the paths may be those of another machine
                if not (
                    moved := next(path.parent.rglob(glob.escape(PureWindowsPath(name).name) or "."), None)
                ):
                    raise
                audio.append(moved.absolute())
    if not audio:
        raise AsrtkError(f"{paths[0]}: lists no audio")
    return folder_of(list(dict.fromkeys(audio)), paths)


def lone_transcript(path: Path, audio: dict[str, Path]) -> Listing:
    """Read one recording's words, from its line in a listing or else from the whole file."""
    (name,), names = audio, RecordingNames(audio)
    if path.suffix.lower() in LABEL_SUFFIXES and path.is_file():
        lines = (line.split() for _, line in read_lines(path))
        ends = (word.strip('()"') for words in lines for word in (*words[: 1 + (words[0] == "(")], words[-1]))
        if path.suffix.lower() != ".txt" or not any(map(names.candidates, ends)):
            return Listing({name: read_label_file(path)})
    listing = read_listing(path, names)
    return Listing({name: listing.cues[name]}) if name in listing.cues else listing
