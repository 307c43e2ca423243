"""Utterance ids and speakers, made from the paths of recordings."""

import os
from collections import Counter
from pathlib import Path

from asrtk.corpus.labels.listings import as_id

_NOT_SPEAKERS = {"wav", "wavs", "wave", "flac", "mp3", "audio", "clips", "recordings"}


def _printable_id(name: str) -> str:
    return as_id(os.fsencode(name).decode(errors="replace")) or "_"


def utterance_ids(paths: list[Path]) -> list[str]:
    """Use the files' names; if those clash, their folders too; then their suffixes, and a number."""
    ids = [_printable_id(path.stem) for path in paths]
    if len(set(ids)) < len(ids):
        ids = [_printable_id("-".join([*path.parent.parts, path.stem])) for path in paths]
    counts, taken_ids = Counter(ids), set(ids)
    for index, (name, path) in enumerate(zip(ids, paths, strict=True)):
        if counts[name] > 1:
            unique, number = name + path.suffix, 1
            while unique in taken_ids:
                number += 1
                unique = f"{name}-{number}"
            ids[index] = unique
            taken_ids.add(unique)
    return ids


def folder_speakers(paths: list[Path]) -> list[str]:
    """Name speakers after the folders that hold the files, or after outer ones where those names recur."""
    folders = [
        tuple(part for part in path.parent.parts if part.lower() not in _NOT_SPEAKERS) for path in paths
    ]
    while True:
        distinct = set(folders) - {()}
        if len({folder[-1] for folder in distinct}) == len(distinct):
            return [_printable_id(folder[-1]) if folder else "" for folder in folders]
        # As in first/day1 and second/day1.
        deepest = max(map(len, distinct))
        folders = [folder[: deepest - 1] for folder in folders]
