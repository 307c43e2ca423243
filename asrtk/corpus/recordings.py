"""A folder of recordings as people keep them: finding the audio, its speakers and its transcripts."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio import AUDIO_SUFFIXES
from asrtk.corpus.labels import LABEL_SUFFIXES, read_label_file
from asrtk.corpus.listings import TABLE_SUFFIXES, Listing, RecordingNames, as_id, read_listing

_LISTING_SUFFIXES = (".txt", ".mlf", ".transcription", ".trn", ".trans", *TABLE_SUFFIXES)
_LISTING_NAMES = ("text", "prompts", "transcripts", "transcription")
_PROSE_NAME = re.compile(r"readme|licen[cs]e|copying|notes?\b|changelog", re.IGNORECASE)
_NOT_SPEAKERS = {"wav", "wavs", "wave", "flac", "mp3", "audio", "clips", "recordings"}


@dataclass(frozen=True)
class Folder:
    audio: dict[str, Path]  # by utterance id
    speakers: dict[str, str]  # of the utterances that lie in a speaker's subfolder
    other_files: list[Path]


def scan_folder(folder: Path) -> Folder:
    files = _visible_files(folder)
    audio = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    if not audio:
        raise AsrtkError(f"{folder}: holds neither a wav.scp nor audio files (.wav, .flac, .mp3, .sph, ...)")
    relative = [path.relative_to(folder) for path in audio]
    ids = _utterance_ids(relative)
    speakers = {name: speaker for name, speaker in zip(ids, _speakers(relative), strict=True) if speaker}
    others = [path for path in files if path.suffix.lower() not in AUDIO_SUFFIXES]
    return Folder(dict(zip(ids, audio, strict=True)), speakers, others)


def scan_file(path: Path) -> Folder:
    """Treat one recording as a folder that holds it and the label files named like it."""
    suffixes = [form for suffix in LABEL_SUFFIXES for form in (suffix, suffix.upper())] + [".TextGrid"]
    labels = [path.with_name(stem + suffix) for stem in (path.stem, path.name) for suffix in suffixes]
    return Folder({_printable_id(path.stem): path}, {}, list(filter(os.path.isfile, labels)))


def find_transcripts(folder: Folder) -> Listing | None:
    """Read the label file beside each recording, and files that list the recordings without one."""
    labels = {_label_key(path): path for path in folder.other_files}
    listing, used = Listing(), set()
    for utterance, audio in folder.audio.items():
        keys = [_label_key(audio.with_name(s + x)) for x in LABEL_SUFFIXES for s in (audio.stem, audio.name)]
        if beside := [labels[key] for key in keys if key in labels]:
            words = read_label_file(beside[0])
            listing.words[utterance] = words[1:] if words[1:] and words[0] == audio.name else words
            used.update(beside)
    unlabelled = {name: path for name, path in folder.audio.items() if name not in listing.words}
    if unlabelled:
        others = [path for path in folder.other_files if path not in used]
        _add_labels_kept_apart(listing, unlabelled, others)
        if len(listing.words) < len(folder.audio):
            _add_listings(listing, folder, list(filter(_may_be_listing, others)))
    return listing if listing.words else None


def _label_key(path: Path) -> str:
    return as_id(str(path)).casefold()


def _add_labels_kept_apart(listing: Listing, unlabelled: dict[str, Path], files: list[Path]) -> None:
    """Match txt/a.txt with wav/a.wav."""
    names = RecordingNames(unlabelled)
    for path in list(files):
        if (
            path.suffix.lower() in LABEL_SUFFIXES
            and len(found := names.candidates(str(path.with_suffix("")))) == 1
        ):
            listing.words.setdefault(found[0], read_label_file(path))
            files.remove(path)


def _may_be_listing(path: Path) -> bool:
    named_so = path.suffix.lower() in _LISTING_SUFFIXES or path.name.lower() in _LISTING_NAMES
    return named_so and not _PROSE_NAME.match(path.name)


def _add_listings(listing: Listing, folder: Folder, paths: list[Path]) -> None:
    labelled = set(listing.words)
    everything = RecordingNames(folder.audio)
    by_parent: dict[Path, dict[str, Path]] = {}
    for name, audio in folder.audio.items():
        by_parent.setdefault(audio.parent, {})[name] = audio
    sources: dict[str, Path] = {}
    unmatched: dict[Path, Listing] = {}
    for path in paths:
        # A listing in a speaker's folder means that folder's files, whose names others may share.
        is_local = path.parent in by_parent and not any(path.parent in p.parents for p in by_parent)
        found = read_listing(path, RecordingNames(by_parent[path.parent]) if is_local else everything)
        if found.words.keys().isdisjoint(folder.audio):
            unmatched[path] = found
            continue
        for name, words in found.words.items():
            if name in sources and name in folder.audio and words != listing.words[name]:
                raise AsrtkError(
                    f"{sources[name]} and {path} differ on {name}; choose one with --transcripts"
                )
            if name not in labelled:
                listing.words[name], sources[name] = words, path
        listing.speakers.update(found.speakers)
    if sources:
        log.info("transcripts are from %s", sample_of(map(str, dict.fromkeys(sources.values())), 3))
    elif not labelled:
        for path, found in list(unmatched.items())[:3]:
            log.warning(
                "%s names none of the recordings: it has %s, and they are %s",
                path,
                sample_of(found.words, 3) or "no lines",
                sample_of(folder.audio, 3),
            )


def _visible_files(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise AsrtkError(f"{error.filename}: {error.strerror}")

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:  # a link back up the tree
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))]
    return files


def _printable_id(name: str) -> str:
    return as_id(os.fsencode(name).decode(errors="replace")) or "_"


def _utterance_ids(paths: list[Path]) -> list[str]:
    """Use the files' names; if those clash, their folders too; then their suffixes, and a number."""
    ids = [_printable_id(path.stem) for path in paths]
    if len(set(ids)) < len(ids):
        ids = [_printable_id("-".join([*path.parent.parts, path.stem])) for path in paths]
    counts, taken = Counter(ids), set(ids)
    for index, (name, path) in enumerate(zip(ids, paths, strict=True)):
        if counts[name] > 1:
            unique, number = name + path.suffix, 1
            while unique in taken:
                number += 1
                unique = f"{name}-{number}"
            ids[index] = unique
            taken.add(unique)
    return ids


def _speakers(paths: list[Path]) -> list[str]:
    """Name speakers after the folders that hold the files, or after outer ones where those names recur."""
    folders = [tuple(p for p in path.parent.parts if p.lower() not in _NOT_SPEAKERS) for path in paths]
    while True:
        distinct = set(folders) - {()}
        if len({folder[-1] for folder in distinct}) == len(distinct):
            return [_printable_id(folder[-1]) if folder else "" for folder in folders]
        # As in first/day1 and second/day1.
        deepest = max(map(len, distinct))
        folders = [folder[: deepest - 1] for folder in folders]
