"""Giving each recording of a scanned folder its words, from label files and listings."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.corpus.folder.scan import LANGUAGE_TAG, PROSE_NAME, Folder
from asrtk.corpus.labels.listings import Listing, NoTranscripts, RecordingNames, UnclearColumn, as_id
from asrtk.corpus.labels.readers import (
    label_form,
    label_suffixes,
    listing_form,
    read_label_file,
    read_listing,
)

_COMMON_VOICE_CHECKED = ("validated.tsv", "train.tsv", "dev.tsv", "test.tsv")  # the first holds the others
_COMMON_VOICE_OTHERS = re.compile(
    r"(invalidated|other|reported|clip_durations|(un)?validated_sentences)\.tsv"
)


def find_transcripts(folder: Folder, skips: Skips) -> Listing | None:
    """Read the label file beside each recording, then those in other folders, then the listings."""
    listing = Listing()
    used = _add_labels_beside(listing, folder)
    if len(listing.cues) < len(folder.paths):
        unused_labels = [path for path in folder.label_files if path not in used]
        used |= _add_labels_kept_apart(listing, folder, unused_labels)
    if len(listing.cues) < len(folder.paths):
        unused_listings = [path for path in folder.listing_files if path not in used]
        _add_listings(listing, folder, _worth_reading(unused_listings))
    accounted_for = used | set(folder.listing_files)
    strays = [
        path for path in folder.label_files if path not in accounted_for and not PROSE_NAME.match(path.name)
    ]
    skips.add_all([str(path) for path in strays], "no audio", "no recording has that name")
    return listing if listing.cues else None


def given_transcripts(folder: Folder, path: Path, *, is_whole_folder: bool) -> Listing:
    """Read the file that the user named. For one recording, it may be a label file of any name."""
    names = RecordingNames(folder.paths)
    form = label_form(path) if path.is_file() else None
    if len(folder.paths) > 1 or (is_whole_folder and not (form and form.recognises)):
        return read_listing(path, names)
    (utterance,) = folder.paths
    if form and (form.recognises or not listing_form(path) or not _has_line_for(names, path)):
        return Listing({utterance: read_label_file(path)})
    listing = read_listing(path, names)
    return Listing({utterance: listing.cues[utterance]}) if utterance in listing.cues else listing


def listed_speakers(folder: Folder) -> dict[str, str]:
    """From tables and manifests, for a job that needs no words and so must not fail on them."""
    tables = [
        path
        for path in _worth_reading(folder.listing_files)
        if (form := listing_form(path)) and form.is_table
    ]
    names, speakers = RecordingNames(folder.paths if tables else {}), {}
    for path in tables:
        with suppress(AsrtkError):
            for utterance, cues in read_listing(path, names).cues.items():
                if len(cues) == 1 and cues[0].speaker and utterance in folder.paths:
                    speakers[utterance] = as_id(cues[0].speaker)
    return speakers


def _has_line_for(names: RecordingNames, path: Path) -> bool:
    """Whether a line has a recording's name where Kaldi, Festival or Sphinx puts an id."""
    for _, line in read_lines(path):
        words = line.split()
        possible_ids = [*words[: 2 if words[0] == "(" else 1], words[-1]]
        if any(names.candidates(word.strip('()"')) for word in possible_ids):
            return True
    return False


def _label_key(path: Path) -> str:
    return as_id(str(path)).casefold()


def _add_labels_beside(listing: Listing, folder: Folder) -> set[Path]:
    """Match a.txt, a.wav.txt or a.en.srt with a.wav. Returns the files that matched, read or not."""
    files_by_key: dict[str, list[Path]] = {}
    for path in sorted(folder.label_files, key=lambda path: len(path.name)):
        key = _label_key(path)
        files_by_key.setdefault(LANGUAGE_TAG.sub("", key), []).append(path)
        if LANGUAGE_TAG.search(key):  # as in talk.wav.srt
            files_by_key.setdefault(key, []).append(path)
    used, suffixes = set[Path](), label_suffixes()
    for utterance, audio in folder.paths.items():
        keys = [
            _label_key(audio.with_name(stem + suffix))
            for suffix in suffixes
            for stem in (audio.stem, audio.name)
        ]
        if not (beside := [files_by_key[key] for key in keys if key in files_by_key]):
            continue
        first, *rivals = beside[0]
        if any(
            len(rival.name) == len(first.name) and _label_key(rival) != _label_key(first) for rival in rivals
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
    return used


def _add_labels_kept_apart(listing: Listing, folder: Folder, label_files: list[Path]) -> set[Path]:
    """Match txt/a.txt with wav/a.wav. Returns the files that matched."""
    unlabelled = RecordingNames(
        {name: path for name, path in folder.paths.items() if name not in listing.cues}
    )
    used = set()
    for path in label_files:
        if len(candidates := unlabelled.candidates(str(path.with_suffix("")))) == 1:
            listing.cues.setdefault(candidates[0], read_label_file(path))
            used.add(path)
    return used


def _worth_reading(paths: list[Path]) -> list[Path]:
    """Of a Common Voice release, only the sentences that its listeners confirmed."""
    if len(paths) == 1:
        return paths
    for parent in {path.parent for path in paths if path.name in _COMMON_VOICE_CHECKED}:
        if (parent / "clips").is_dir():
            repeats = _COMMON_VOICE_CHECKED[1:] if parent / _COMMON_VOICE_CHECKED[0] in paths else ()
            paths = [
                path
                for path in paths
                if path.parent != parent
                or not (path.name in repeats or _COMMON_VOICE_OTHERS.fullmatch(path.name))
            ]
    return paths


def _add_listings(listing: Listing, folder: Folder, paths: list[Path]) -> None:
    labelled = set(listing.cues)
    all_names = RecordingNames(folder.paths)
    paths_by_parent: dict[Path, dict[str, Path]] = {}
    for name, audio in folder.paths.items():
        paths_by_parent.setdefault(audio.parent, {})[name] = audio
    source_files: dict[str, Path] = {}
    unmatched: dict[Path, Listing] = {}
    unclear: list[NoTranscripts] = []
    for path in paths:
        # A listing in a speaker's folder means that folder's files, whose names others may share.
        is_local = path.parent in paths_by_parent and not any(
            path.parent in parent.parents for parent in paths_by_parent
        )
        try:
            file_listing = read_listing(
                path, RecordingNames(paths_by_parent[path.parent]) if is_local else all_names
            )
        except NoTranscripts as error:
            unclear.append(error)
            continue
        if file_listing.cues.keys().isdisjoint(folder.paths):
            unmatched[path] = file_listing
            continue
        for name, cues in file_listing.cues.items():
            if (
                name in source_files
                and name in folder.paths
                and [cue.words for cue in cues] != [cue.words for cue in listing.cues[name]]
            ):
                raise AsrtkError(
                    f"{source_files[name]} and {path} differ on {name}; choose one with `transcripts=`"
                )
            if name not in labelled:
                listing.cues[name], source_files[name] = cues, path
    for reason in unclear:
        if isinstance(reason, UnclearColumn) and not listing.cues:
            raise reason
        log.info("passing over %s", reason)
    if source_files:
        log.info("transcripts are from %s", sample_of(map(str, dict.fromkeys(source_files.values())), 3))
    elif not labelled:
        for path, file_listing in list(unmatched.items())[:3]:
            log.warning(
                "%s names none of the recordings: it has %s, and they are %s",
                path,
                sample_of(file_listing.cues, 3) or "no lines",
                sample_of(folder.paths, 3),
            )
