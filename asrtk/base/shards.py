"""The marks by which `merge` knows that it has every shard of one run, once."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import Shard, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.marks import file_digest

Mark = dict[str, Any]


def run_digest(*what_decides_the_result: object) -> str:
    return hashlib.sha256(repr(what_decides_the_result).encode(errors="replace")).hexdigest()[:16]


def mark_for(shard: Shard | None, *what_decides_the_result: object) -> Mark | None:
    if shard is None:
        return None
    return {"index": shard.index, "count": shard.count, "run": run_digest(*what_decides_the_result)}


def content_digest(path: Path | None) -> str:
    if path is None or not path.is_file():
        return ""
    return file_digest(path)


def _sidecar(path: Path) -> Path:
    return path.with_name(path.name + ".shard")


@contextmanager
def marked_text(path: Path, kind: str, mark: Mark | None, role: str = "") -> Iterator[TextIO]:
    """Text has no room for a mark, so a shard's goes into a small file beside it.

    `role` tells apart the outputs of one run.
    """
    with atomic_text(path, kind) as stream:
        yield stream
    if str(path) == "-" or not path.is_file():
        return
    if mark is not None:
        with atomic_text(_sidecar(path), kinds.SHARD_MARK) as stream:
            json.dump(mark | {"run": run_digest(mark["run"], role), "content": content_digest(path)}, stream)
    elif text_mark(path) is not None:  # an earlier shard had this name and the same text
        _sidecar(path).unlink()


def text_mark(path: Path) -> Mark | None:
    """None also for a mark that an earlier file of this name left behind."""
    try:
        mark = json.loads(_sidecar(path).read_text())
        if mark["content"] != content_digest(path):
            return None
        return {"index": int(mark["index"]), "count": int(mark["count"]), "run": str(mark["run"])}
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        return None


def in_shard_order(paths: Sequence[Path], marks: Sequence[Mark | None]) -> list[int]:
    """Check a set of shards. Files that are not shards at all are taken as they come."""
    marked = [(path, mark) for path, mark in zip(paths, marks, strict=True) if mark is not None]
    if not marked:
        return list(range(len(paths)))
    first_path, first = marked[0]
    places: dict[int, int] = {}
    for place, (path, mark) in enumerate(zip(paths, marks, strict=True)):
        if mark is None:
            raise AsrtkError(
                f"{path} is not a shard of the run that wrote {first_path}: it was made without `shard=`, "
                "or it was edited or has lost its .shard file"
            )
        if (mark["run"], mark["count"]) != (first["run"], first["count"]):
            raise AsrtkError(
                f"{path} is from another run than {first_path}: their inputs, settings or shard counts differ"
            )
        if mark["index"] in places:
            raise AsrtkError(
                f"{path} repeats shard {mark['index']}/{mark['count']}, "
                f"which {paths[places[mark['index']]]} holds"
            )
        places[mark["index"]] = place
    if len(places) < first["count"]:
        numbers = range(1, min(first["count"], len(places) + 100) + 1)
        missing = (f"{index}/{first['count']}" for index in numbers if index not in places)
        raise AsrtkError(f"missing shard {sample_of(missing)} of the run that wrote {first_path}")
    return [places[index] for index in sorted(places)]
