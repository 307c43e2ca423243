"""A folder of recordings as people keep them: finding the audio, its speakers and its transcripts."""

import glob
import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.kinds import STORED, kind_of
from asrtk.corpus.audio.recording import AUDIO_SUFFIXES, looks_like_audio
from asrtk.corpus.labels.listings import (
    TABLE_SUFFIXES,
    Listing,
    RecordingNames,
    UnclearColumn,
    as_id,
    read_listing,
)
from asrtk.corpus.labels.manifests import MANIFEST_SUFFIXES, NoTranscripts
from asrtk.corpus.labels.readers import LABEL_SUFFIXES, read_label_file

_LISTING_SUFFIXES = (
    ".txt",
    ".mlf",
    ".transcription",
    ".trn",
    ".trans",
    ".data",
    *TABLE_SUFFIXES,
    *MANIFEST_SUFFIXES,
)
_LISTING_NAMES = ("text", "prompts", "transcripts", "transcription")
_PROSE_NAME = re.compile(
    r"readme|licen[cs]e|copying|notes?\b|changelog|thumbs\.db|desktop\.ini", re.IGNORECASE
)
_LANGUAGE_TAG = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})?(?=\.(srt|vtt)$)")
_COMMON_VOICE_CHECKED = ("validated.tsv", "train.tsv", "dev.tsv", "test.tsv")  # the first holds the others
_COMMON_VOICE_OTHERS = re.compile(
    r"(invalidated|other|reported|clip_durations|(un)?validated_sentences)\.tsv"
)
_NOT_SPEAKERS = {"wav", "wavs", "wave", "flac", "mp3", "audio", "clips", "recordings"}


class NoAudio(AsrtkError):
    """A folder holds no recording."""


@dataclass(frozen=True)
class Folder:
    audio: dict[str, Path]  # by utterance id
    speakers: dict[str, str]  # of the utterances that lie in a speaker's subfolder
    other_files: list[Path]


def _is_text(path: Path) -> bool:
    """By its name: a transcript of either kind, or prose."""
    return (
        path.suffix.lower() in LABEL_SUFFIXES or _may_be_listing(path) or bool(_PROSE_NAME.match(path.name))
    )


def _is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES or (not _is_text(path) and looks_like_audio(path))


def skip_strangers(folder: Folder, skips: Skips) -> None:
    """Count the files that are neither audio nor text, nor ours."""
    strangers = [
        str(path)
        for path in folder.other_files
        if not _is_text(path)
        and path.suffix != ".shard"
        and not (path.is_file() and kind_of(path) in STORED.values())
    ]
    skips.add_all(strangers, "not understood", "neither audio nor a transcript")


def scan_folder(folder: Path) -> Folder:
    files = _visible_files(folder)
    is_audio = {path: _is_audio(path) for path in files}
    audio = [path for path in files if is_audio[path]]
    if not audio:
        raise NoAudio(f"{folder}: holds neither a wav.scp nor audio files (.wav, .flac, .mp3, .sph, ...)")
    return folder_of(audio, [path for path in files if not is_audio[path]], folder)


def folder_of(audio: list[Path], other_files: list[Path], root: Path | None = None) -> Folder:
    """Ids and speakers come from the paths below `root`, or else below the folder that all have in common."""
    root = root or Path(os.path.commonpath([path.parent for path in audio]))
    relative = [path.relative_to(root) for path in audio]
    ids = _utterance_ids(relative)
    speakers = {name: speaker for name, speaker in zip(ids, _speakers(relative), strict=True) if speaker}
    return Folder(dict(zip(ids, audio, strict=True)), speakers, other_files)


def scan_file(path: Path) -> Folder:
    """Treat one recording as a folder that holds it and the label files named like it."""
    suffixes = [form for suffix in LABEL_SUFFIXES for form in (suffix, suffix.upper())] + [".TextGrid"]
    labels = [path.with_name(stem + suffix) for stem in (path.stem, path.name) for suffix in suffixes]
    labels += [
        own
        for own in path.parent.glob(glob.escape(path.stem) + ".*.[sv][rt]t")
        if _LANGUAGE_TAG.search(own.name)
    ]
    return Folder({_printable_id(path.stem): path}, {}, list(filter(os.path.isfile, labels)))


def find_transcripts(folder: Folder, skips: Skips) -> Listing | None:
    """Read the label file beside each recording, and files that list the recordings without one."""
    labels: dict[str, list[Path]] = {}
    for path in sorted(folder.other_files, key=lambda path: len(path.name)):
        labels.setdefault(_LANGUAGE_TAG.sub("", _label_key(path)), []).append(path)
        if _LANGUAGE_TAG.search(key := _label_key(path)):  # as in talk.mp4.srt
            labels.setdefault(key, []).append(path)
    listing, used = Listing(), set[Path]()
    for utterance, audio in folder.audio.items():
        keys = [_label_key(audio.with_name(s + x)) for x in LABEL_SUFFIXES for s in (audio.stem, audio.name)]
        if beside := [labels[key] for key in keys if key in labels]:
            first, *rivals = beside[0]
            if any(
                len(rival.name) == len(first.name) and _label_key(rival) != _label_key(first)
                for rival in rivals
            ):
                raise AsrtkError(
                    f"{audio}: has subtitles in several languages; "
                    f"choose one of {sample_of(map(str, beside[0]))} with `transcripts=`"
                )
            cues = read_label_file(first)
            if len(cues) == 1 and cues[0].words[1:] and cues[0].words[0] == audio.name:
                cues = [replace(cues[0], words=cues[0].words[1:])]
            listing.cues[utterance] = cues
            used.update(path for paths in beside for path in paths)
    others = [path for path in folder.other_files if path not in used]
    if unlabelled := {name: path for name, path in folder.audio.items() if name not in listing.cues}:
        _add_labels_kept_apart(listing, unlabelled, others)
        if len(listing.cues) < len(folder.audio):
            _add_listings(listing, folder, _listings_among(others))
    stray = [
        str(path) for path in others if path.suffix.lower() in LABEL_SUFFIXES and not _may_be_listing(path)
    ]
    skips.add_all(
        [path for path in stray if not _PROSE_NAME.match(Path(path).name)],
        "no audio",
        "no recording has that name",
    )
    return listing if listing.cues else None


def listed_speakers(folder: Folder) -> dict[str, str]:
    """From tables and manifests, for a job that needs no words and so must not fail on them."""
    speakers, names = dict[str, str](), None
    for path in _listings_among(folder.other_files):
        if path.suffix.lower() in (*TABLE_SUFFIXES, *MANIFEST_SUFFIXES):
            names = names or RecordingNames(folder.audio)
            with suppress(AsrtkError):
                cues = read_listing(path, names).cues
                speakers |= {
                    name: as_id(own[0].speaker)
                    for name, own in cues.items()
                    if len(own) == 1 and own[0].speaker
                }
    return {name: speaker for name, speaker in speakers.items() if name in folder.audio}


def manifests_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.suffix.lower() in MANIFEST_SUFFIXES]


def _listings_among(files: list[Path]) -> list[Path]:
    """Of a Common Voice release, only the sentences that its listeners confirmed."""
    paths = list(filter(_may_be_listing, files))
    if len(paths) == 1:
        return paths
    for parent in {path.parent for path in paths if path.name in _COMMON_VOICE_CHECKED}:
        if (parent / "clips").is_dir():
            repeats = _COMMON_VOICE_CHECKED[1:] if parent / _COMMON_VOICE_CHECKED[0] in paths else ()
            paths = [
                p
                for p in paths
                if p.parent != parent or not (p.name in repeats or _COMMON_VOICE_OTHERS.fullmatch(p.name))
            ]
    return paths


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
            listing.cues.setdefault(found[0], read_label_file(path))
            files.remove(path)


def _may_be_listing(path: Path) -> bool:
    named_so = path.suffix.lower() in _LISTING_SUFFIXES or path.name.lower() in _LISTING_NAMES
    return named_so and not _PROSE_NAME.match(path.name)


def _add_listings(listing: Listing, folder: Folder, paths: list[Path]) -> None:
    labelled = set(listing.cues)
    everything = RecordingNames(folder.audio)
    by_parent: dict[Path, dict[str, Path]] = {}
    for name, audio in folder.audio.items():
        by_parent.setdefault(audio.parent, {})[name] = audio
    sources: dict[str, Path] = {}
    unmatched: dict[Path, Listing] = {}
    unclear: list[NoTranscripts] = []
    for path in paths:
        # A listing in a speaker's folder means that folder's files, whose names others may share.
        is_local = path.parent in by_parent and not any(path.parent in p.parents for p in by_parent)
        try:
            found = read_listing(path, RecordingNames(by_parent[path.parent]) if is_local else everything)
        except NoTranscripts as error:
            unclear.append(error)
            continue
        if found.cues.keys().isdisjoint(folder.audio):
            unmatched[path] = found
            continue
        for name, cues in found.cues.items():
            if (
                name in sources
                and name in folder.audio
                and [cue.words for cue in cues] != [cue.words for cue in listing.cues[name]]
            ):
                raise AsrtkError(
                    f"{sources[name]} and {path} differ on {name}; choose one with `transcripts=`"
                )
            if name not in labelled:
                listing.cues[name], sources[name] = cues, path
    for passed in unclear:
        if isinstance(passed, UnclearColumn) and not listing.cues:
            raise passed
        log.info("passing over %s", passed)
    if sources:
        log.info("transcripts are from %s", sample_of(map(str, dict.fromkeys(sources.values())), 3))
    elif not labelled:
        for path, found in list(unmatched.items())[:3]:
            log.warning(
                "%s names none of the recordings: it has %s, and they are %s",
                path,
                sample_of(found.cues, 3) or "no lines",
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
