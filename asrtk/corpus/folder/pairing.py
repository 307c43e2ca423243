"""Giving each recording of a scanned folder its words, from label files and listings."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.corpus.folder.rivals import (
    adds_nothing,
    are_versions,
    chosen_label_file,
    edit_time,
    is_recogniser_output,
    wording,
)
from asrtk.corpus.folder.scan import LANGUAGE_TAG, PROSE_NAME, Folder
from asrtk.corpus.labels.listings import (
    Listing,
    NoTranscripts,
    RecordingNames,
    UnclearColumn,
    UnreadableDocument,
    as_id,
)
from asrtk.corpus.labels.readers import (
    label_form,
    label_suffixes,
    listing_form,
    named_recording,
    read_label_file,
    read_listing,
)

_COMMON_VOICE_CHECKED = ("validated.tsv", "train.tsv", "dev.tsv", "test.tsv")  # the first holds the others
_COMMON_VOICE_OTHERS = re.compile(
    r"(invalidated|other|reported|clip_durations|(un)?validated_sentences)\.tsv"
)


def find_transcripts(folder: Folder, skips: Skips) -> Listing | None:
    """Read the label files beside each recording, then those in other folders, then the listings."""
    listing, sources = Listing(), dict[str, Path]()
    used = _add_labels_beside(listing, sources, folder)
    if len(listing.cues) < len(folder.paths):
        unused_labels = [path for path in folder.label_files if path not in used]
        used |= _add_labels_kept_apart(listing, sources, folder, unused_labels)
    unused_listings = _worth_reading([path for path in folder.listing_files if path not in used])
    if len(listing.cues) < len(folder.paths):
        _add_listings(listing, sources, folder, unused_listings)
    else:  # a table may correct the label files, so it matters only if it is newer than one
        oldest = min(map(edit_time, sources.values()), default=0)
        for path in filter(_may_correct_labels, unused_listings):
            with suppress(AsrtkError):
                if edit_time(path) > oldest:
                    _add_listings(listing, sources, folder, [path])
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
    if len(folder.paths) > 1:
        return read_listing(path, names)
    (utterance,) = folder.paths
    if form and (form.recognises or not listing_form(path) or not _has_line_for(names, form.load(path))):
        cues = read_label_file(path)
        # For a folder, plain lines are a listing whose ids are wrong.
        if not is_whole_folder or form.recognises or any(cue.end or cue.speaker for cue in cues):
            return Listing({utterance: cues})
    if is_whole_folder:
        return read_listing(path, names)
    listing = read_listing(path, names)
    return Listing({utterance: listing.cues[utterance]}) if utterance in listing.cues else listing


def listed_speakers(folder: Folder) -> dict[str, str]:
    """From the listings, for a job that needs no words and so must not fail on them."""
    recordings = {name for path in folder.paths.values() for name in (path.stem, path.name)}
    tables = [
        path
        for path in _worth_reading(folder.listing_files)
        if (form := listing_form(path)) and (form.is_table or path.stem not in recordings)
    ]
    names, speakers = RecordingNames(folder.paths if tables else {}), {}
    for path in tables:
        with suppress(AsrtkError):
            for utterance, cues in read_listing(path, names).cues.items():
                if len(cues) == 1 and cues[0].speaker and utterance in folder.paths:
                    speakers[utterance] = as_id(cues[0].speaker)
    return speakers


def _may_correct_labels(listing_file: Path) -> bool:
    """Lines of an id and words beside label files are more likely a recogniser's output."""
    form = listing_form(listing_file)
    return form is not None and form.is_table and not is_recogniser_output(listing_file)


def _has_line_for(names: RecordingNames, text: str) -> bool:
    """Whether a line has a recording's name where Kaldi, Festival or Sphinx puts an id."""
    for words in filter(None, map(str.split, text.split("\n"))):
        possible_ids = [*words[: 2 if words[0] == "(" else 1], words[-1], words[0].partition("|")[0]]
        if any(names.candidates(word.strip('()"')) for word in possible_ids):
            return True
    return False


def _label_key(path: Path) -> str:
    return as_id(str(path)).casefold()


def _add_labels_beside(listing: Listing, sources: dict[str, Path], folder: Folder) -> set[Path]:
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
        if _differ_in_language(beside[0]):
            raise AsrtkError(
                f"{audio}: has subtitles in several languages; "
                f"choose one of {sample_of(map(str, beside[0]))} with `transcripts=`"
            )
        rivals = dict.fromkeys(paths[0] for paths in beside if not _differ_in_language(paths))
        sources[utterance], cues = chosen_label_file(list(rivals))
        if len(cues) == 1 and cues[0].words[1:] and cues[0].words[0] == audio.name:
            cues = [replace(cues[0], words=cues[0].words[1:])]
        listing.cues[utterance] = cues
        used.update(path for paths in beside for path in paths)
    return used


def _differ_in_language(paths: list[Path]) -> bool:
    """As talk.en.srt and talk.de.srt do, with no talk.srt, which would come first."""
    first, *others = paths
    return any(
        len(other.name) == len(first.name) and _label_key(other) != _label_key(first) for other in others
    )


def _add_labels_kept_apart(
    listing: Listing, sources: dict[str, Path], folder: Folder, label_files: list[Path]
) -> set[Path]:
    """Match txt/a.txt with wav/a.wav, or a file with the recording that it names. Returns those matched."""
    unlabelled = RecordingNames(
        {name: path for name, path in folder.paths.items() if name not in listing.cues}
    )
    rivals: dict[str, list[Path]] = {}
    suffixes = label_suffixes()
    for path in sorted(label_files, key=lambda path: suffixes.index(path.suffix.lower())):
        candidates = unlabelled.candidates(str(path.with_suffix("")))
        if not candidates and (name := named_recording(path)):
            candidates = unlabelled.candidates(str(path.parent / name))
        if len(candidates) == 1:
            rivals.setdefault(candidates[0], []).append(path)
    for utterance, paths in rivals.items():
        sources[utterance], listing.cues[utterance] = chosen_label_file(paths)
    return {path for paths in rivals.values() for path in paths}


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


def _add_listings(listing: Listing, sources: dict[str, Path], folder: Folder, paths: list[Path]) -> None:
    labelled = set(listing.cues)
    all_names = RecordingNames(folder.paths)
    paths_by_parent: dict[Path, dict[str, Path]] = {}
    for name, audio in folder.paths.items():
        paths_by_parent.setdefault(audio.parent, {})[name] = audio
    unmatched: dict[Path, Listing] = {}
    unclear: list[NoTranscripts] = []
    for path in [path for path in paths if not is_recogniser_output(path)] or paths:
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
        _merge(listing, sources, file_listing, path, folder, labelled)
    for reason in unclear:
        if isinstance(reason, UnclearColumn | UnreadableDocument) and not listing.cues:
            raise reason
        log.info("passing over %s", reason)
    used_files = set(sources.values())
    if used_listings := [str(path) for path in paths if path in used_files]:
        log.info("transcripts are from %s", sample_of(used_listings, 3))
    elif not labelled:
        for path, file_listing in list(unmatched.items())[:3]:
            log.warning(
                "%s names none of the recordings: it has %s, and they are %s",
                path,
                sample_of(file_listing.cues, 3) or "no lines",
                sample_of(folder.paths, 3),
            )


def _merge(
    listing: Listing, sources: dict[str, Path], added: Listing, path: Path, folder: Folder, labelled: set[str]
) -> None:
    """Add one file's transcripts. Where it is another version of those found before, the newer counts."""
    shared: dict[Path, list[str]] = {}
    for name, cues in added.cues.items():
        if name in sources:
            shared.setdefault(sources[name], []).append(name)
        else:
            listing.cues[name] = cues
            if name in folder.paths:
                sources[name] = path
    corrected, outdated = list[str](), list[str]()
    for source, names in shared.items():
        if names[0] in labelled and not _may_correct_labels(path):
            continue
        texts = {name: (wording(listing.cues[name]), wording(added.cues[name])) for name in names}
        differing = [name for name, (known, listed) in texts.items() if not adds_nothing(listed, known)]
        if differing and 2 * sum(are_versions(*pair) for pair in texts.values()) < len(names):
            if differing[0] in labelled:  # the listing says something else about them, such as a mood
                continue
            raise AsrtkError(f"{source} and {path} differ on {differing[0]}; choose one with `transcripts=`")
        is_newer = edit_time(path) > edit_time(source)
        (corrected if is_newer else outdated).extend(differing)
        for name in differing if is_newer else ():
            listing.cues[name], sources[name] = added.cues[name], path
    if corrected:
        log.warning("%s differs from older transcripts of %s, and is used", path, sample_of(corrected))
    if outdated:
        log.warning("%s differs from newer transcripts of %s, which are used", path, sample_of(outdated))
