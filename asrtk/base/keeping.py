"""What an output would destroy and is not known to be ours is kept, as NAME.kept-1, NAME.kept-2 and so on."""

import itertools
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from asrtk.base.batch import log, sample_of
from asrtk.base.guard import refuse_input
from asrtk.base.marks import Marks, file_digest
from asrtk.base.temporary import temporary_beside


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def entries_under(folder: Path, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Files, links and empty folders at any depth, by their relative paths."""
    for entry in sorted(folder.iterdir()):
        if _is_folder(entry) and os.listdir(entry):
            yield from entries_under(entry, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry


def _are_same(first: Path, second: Path) -> bool:
    if first.is_symlink() or second.is_symlink():
        return first.is_symlink() and second.is_symlink() and first.readlink() == second.readlink()
    if first.is_dir() and second.is_dir():
        names = set(os.listdir(first))
        return names == set(os.listdir(second)) and all(_are_same(first / n, second / n) for n in names)
    return (
        first.is_file()
        and second.is_file()
        and first.stat().st_size == second.stat().st_size
        and file_digest(first) == file_digest(second)
    )


def duplicate(source: Path, target: Path) -> None:
    """The source stays, so that the old output is whole until the new one takes its name."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_symlink():
        target.symlink_to(source.readlink())
    elif source.is_dir():
        target.mkdir(exist_ok=True)
    else:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)


def _name_as_kept(copy: Path, output: Path) -> Path:
    """An earlier copy is never replaced, and the same content is not kept twice."""
    stem = os.fsencode(output.name)[:240].decode(errors="ignore")  # a name has at most 255 bytes
    for number in itertools.count(1):
        kept = output.with_name(f"{stem}.kept-{number}")
        if not os.path.lexists(kept):
            copy.rename(kept)
            break
        if _are_same(copy, kept):
            break
    return kept


def keep_file(old: Path, new: Path, marks: Marks) -> None:
    """Keep `old` if `new`, in taking its name, would destroy anything but an unchanged output."""
    if not old.is_file() or not old.stat().st_size:
        return
    if marks.is_unchanged(old, old.name) or _are_same(old, new):
        return
    with temporary_beside(old) as copy:
        duplicate(old, copy)
        kept = _name_as_kept(copy, old)
    log.warning("%s was edited, or is not known to be an earlier result; it is kept as %s", old, kept.name)


def _is_in_the_way(name: str, entry: Path, new: Path) -> bool:
    if _is_folder(entry) and (new / name).is_dir():
        return False
    return os.path.lexists(new / name) or any(
        (new / parent).is_file() for parent in PurePosixPath(name).parents
    )


def keep_entries(old: Path, new: Path, marks: Marks, format_files: frozenset[str]) -> None:
    """Before `new` takes the place of `old`, save all but the unchanged files of an earlier output.

    Additions go into `new`. A file that `new` has too, or that its readers would take for a part of it,
    goes into a folder beside it.
    """
    added, displaced = {}, {}
    for name, entry in entries_under(old):
        if marks.is_unchanged(entry, name):
            refuse_input(entry)
        elif name in format_files or _is_in_the_way(name, entry, new):
            refuse_input(entry)
            displaced[name] = entry
        else:
            added[name] = entry
    if lost := [name for name, entry in displaced.items() if not _are_same(entry, new / name)]:
        with temporary_beside(old) as copy:
            for name, entry in displaced.items():
                duplicate(entry, copy / name)
            kept = _name_as_kept(copy, old)
        log.warning(
            "%s held files that were edited, or are not known to be earlier results; kept in %s: %s",
            old,
            kept.name,
            sample_of(lost),
        )
    for name, entry in added.items():
        duplicate(entry, new / name)
    for parent in {parent for name in added for parent in PurePosixPath(name).parents}:
        (new / parent).chmod(stat.S_IMODE((old / parent).stat().st_mode) | stat.S_IRWXU)  # private stays so
