"""Write Kaldi data directories, leaving alone every file that is already right."""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    audio: Path
    text: str


def by_speaker(utterances: Iterable[Utterance]) -> dict[str, list[Utterance]]:
    """Group utterances, with the speakers in order of name and their utterances in order of id."""
    groups = defaultdict(list)
    for utterance in sorted(utterances, key=lambda utterance: (utterance.speaker, utterance.id)):
        groups[utterance.speaker].append(utterance)
    return dict(groups)


def write_if_changed(path: Path, content: bytes) -> None:
    """Replace a file atomically. An unchanged one keeps its mtime, so later steps stay up to date."""
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_lines(path: Path, lines: Iterable[str]) -> None:
    write_if_changed(path, "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape"))


def write_data_dir(folder: Path, utterances: Iterable[Utterance]) -> None:
    ordered = sorted(utterances, key=lambda utterance: utterance.id)
    write_lines(folder / "wav.scp", (f"{utterance.id} {utterance.audio}" for utterance in ordered))
    write_lines(folder / "text", (f"{utterance.id} {utterance.text}" for utterance in ordered))
    write_lines(folder / "utt2spk", (f"{utterance.id} {utterance.speaker}" for utterance in ordered))
