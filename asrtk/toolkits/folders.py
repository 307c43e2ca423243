"""Writing exported models: one folder, or a folder for each speaker."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from asrtk.acoustic.model import Model, digest
from asrtk.acoustic.network import Network
from asrtk.base.atomic import atomic_folder
from asrtk.base.errors import AsrtkError

Files = dict[str, bytes]
_LONGEST_NAME = 200
_SMALLEST_LINKED = 65536  # bytes; small files get edited by hand, which would change every speaker's


class Exporter(Protocol):
    """Set up once for a model, then asked for the files of any adaptation of it."""

    file_names: frozenset[str]

    def files(self, model: Model, speaker: str = ...) -> Files: ...


def origin_of(model: Model, toolkit: str) -> dict | None:
    """What the import from `toolkit` kept, if the model came from there and still has those units."""
    if isinstance(model.emission, Network):
        raise AsrtkError(f"{model.name} is a hybrid model, and only Gaussian models can be exported")
    origin = model.origin.value if model.origin else {}
    fits = origin.get("toolkit") == toolkit and origin["states"] == digest([model.units.states])
    return origin if fits else None


def file_name(text: str) -> str:
    """Percent-encode a speaker or an id, so that it is one visible name and no two collide."""
    name = quote(text, safe="", errors="surrogateescape")
    if name.startswith((".", "-")):
        name = f"%{ord(name[0]):X}{name[1:]}"
    if len(name) > _LONGEST_NAME:
        import hashlib

        name = f"{name[: _LONGEST_NAME - 17]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name


def write_folder(path: Path, files: Files, file_names: frozenset[str]) -> None:
    """`file_names` names what an earlier export may have left."""
    with atomic_folder(path, file_names | frozenset(files), "a model") as folder:
        for name, data in files.items():
            (folder / name).write_bytes(data)


def write_speaker_folders(
    path: Path, speakers: Iterable[tuple[str, Files]], file_names: frozenset[str]
) -> None:
    """Large files that speakers have in common are hard links, where the file system has them."""
    earlier = [entry for entry in path.iterdir() if entry.is_dir()] if path.is_dir() else []
    format_files = frozenset(f"{entry.name}/{name}" for entry in earlier for name in file_names)
    first: dict[str, tuple[bytes, Path]] = {}
    with atomic_folder(path, format_files, "speakers' models") as root:
        for speaker, files in speakers:
            (folder := root / file_name(speaker)).mkdir()
            for name, data in files.items():
                known, source = first.setdefault(name, (data, folder / name))
                if not (len(data) >= _SMALLEST_LINKED and data == known and _linked(source, folder / name)):
                    (folder / name).write_bytes(data)


def _linked(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)
    except OSError:
        return False
    return True
