"""Kaldi's feature archives and their scp indexes."""

import functools
import mmap
import os
import re
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_folder, atomic_text
from asrtk.base.errors import AsrtkError
from asrtk.base.signatures import GZIP
from asrtk.base.text import read_lines, tidy
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.binary import read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.foreign_features import ForeignFeatures, Read, find_listed, outgoing_frames
from asrtk.toolkits.kaldi.data import RENAMED, kaldi_ids, write_tables
from asrtk.toolkits.kaldi.front_end import cepstra_of, read_options
from asrtk.toolkits.kaldi.stream import KaldiReader

_RANGE = r"(\d{1,9}:\d{1,9}|:?)"
_ENTRY = re.compile(rf"(.*?)(?::(\d{{1,18}}))?(?:\[{_RANGE}(?:,{_RANGE})?\])?")
_ARCHIVES_OPEN = 64
_SPARE_ROWS = 3  # Kaldi lets a range run this far past the end, as rounded segment times do


class _Archives:
    """Maps archives into memory, a few at a time, since they can be larger than it."""

    def __init__(self) -> None:
        self.contents = functools.lru_cache(_ARCHIVES_OPEN)(self._contents)

    @staticmethod
    def _contents(path: Path) -> bytes:
        if not path.is_file() or not path.stat().st_size:
            return read_bytes(path)
        with path.open("rb") as stream:
            if stream.read(len(GZIP)) == GZIP:
                return read_bytes(path)
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)  # type: ignore[return-value]

    def matrix(self, path: Path, offset: int) -> np.ndarray:
        return KaldiReader(path, self.contents(path), offset).matrix()

    def entries(self, path: Path) -> Iterator[tuple[str, Read]]:
        file = KaldiReader(path, self.contents(path))
        if file.binary or file.peek() == "[":
            raise AsrtkError(f"{path}: one Kaldi object, not an archive of utterances")
        while file.left > 200 or file.peek():
            name, offset = tidy(file.token()), file.offset
            file.start_object()
            file.skip_array()
            if "\ufffd" in name:
                raise AsrtkError(f"{path}: the id {name} is not UTF-8; list the archive in an scp file")
            yield name, functools.partial(self.matrix, path, offset)

    def listed(self, scp: Path, allow_commands: bool) -> Iterator[tuple[str, Read]]:
        archives: dict[str, Path] = {}
        for number, line in read_lines(scp, verbatim=True):
            name, *rest = line.split(maxsplit=1)
            place, parts = f"{scp}, line {number}", _ENTRY.fullmatch(rest[0]) if rest else None
            if parts is None:
                raise AsrtkError(f"{place}: expected an id and then a file, found only {name[:80]}")
            target, offset, rows, columns = parts.groups()
            if not target.endswith("|"):
                archives[target] = archives.get(target) or find_listed(target, scp, number)
                read = functools.partial(self.matrix, archives[target], int(offset or 0))
            elif allow_commands:
                read = functools.partial(_command_output, target[:-1].strip(), place)
            else:
                raise AsrtkError(
                    f"{place}: {name} is a shell command; if you trust it, pass `allow_commands=`"
                )
            yield tidy(name), functools.partial(_part, read, rows, columns, place)


def _command_output(command: str, place: str) -> np.ndarray:
    done = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode or not done.stdout:
        message = done.stderr.decode(errors="replace").strip()[-500:] or "no message"
        raise AsrtkError(f"{place}: `{command}` gave no features (status {done.returncode}): {message}")
    return KaldiReader(place, done.stdout).matrix()


def _part(read: Read, rows: str | None, columns: str | None, place: str) -> np.ndarray:
    """Kaldi's ranges include their ends."""
    matrix, slices = read(), []
    for text, size, spare in zip((rows, columns), matrix.shape, (_SPARE_ROWS, 0), strict=True):
        first, last = map(int, text.split(":")) if text and text != ":" else (0, size - 1)
        if size and not first <= last < size + spare:
            raise AsrtkError(f"{place}: the range {text} lies outside a matrix of shape {matrix.shape}")
        slices.append(slice(first, last + 1))
    return matrix[tuple(slices)]


def find_features(source: Path, companions: Companions) -> ForeignFeatures:
    """`source` is an archive, an scp, or a folder with feats.scp or else archives."""
    paths = [source]
    if (source / "feats.scp").exists():
        paths = [source / "feats.scp"]
    elif source.is_dir():
        paths = [path for path in sorted(source.glob("[!.]*.ark")) if not path.name.startswith("cmvn")]
    archives = _Archives()
    utterances: dict[str, Read] = {}
    for path in paths:
        is_list = path.suffix.lower() == ".scp"
        for name, read in (
            archives.listed(path, companions.allow_commands) if is_list else archives.entries(path)
        ):
            if utterances.setdefault(name, read) is not read:
                raise AsrtkError(f"{path}: the id {name} is repeated")
    width = next((matrix.shape[1] for read in utterances.values() if (matrix := read()).size), 0)
    if not width:
        raise AsrtkError(
            f"{source}: holds neither a model (final.mdl) nor features (feats.scp or an archive)"
        )
    cepstra, beside = Cepstra.with_unknown_settings("kaldi", width), paths[0].parent / "conf/mfcc.conf"
    if conf := companions.front_end or (beside if beside.is_file() else None):
        cepstra = cepstra_of(read_options(conf), companions.sample_rate)
        if cepstra.coefficients != width:
            raise AsrtkError(f"{source} has {width} values a frame, but {conf} makes {cepstra.coefficients}")
    deltas = 2 if companions.deltas is None else companions.deltas
    return ForeignFeatures(
        source, FrontEnd(cepstra, companions.normalisation or "auto", deltas, "kaldi"), utterances
    )


def _write_archive(path: Path, final: Path, matrices: Iterable[tuple[str, np.ndarray]]) -> str:
    """Returns the scp for when the archive has become `final`."""
    from kaldiio import save_ark

    lines = {}
    with path.open("wb") as stream:
        for name, matrix in matrices:
            lines[name] = f"{name} {os.path.abspath(final)}:{stream.tell() + len(name.encode()) + 1}\n"
            save_ark(stream, {name: matrix})
    return "".join(lines[name] for name in sorted(lines))


def export_features(corpus: StoredCorpus, out: Path, model: Model | None = None) -> None:
    """Write NAME.ark and NAME.scp, or under any other name a data directory."""
    if out.suffix in (".ark", ".scp"):
        with (
            atomic_text(out.with_suffix(".scp"), kinds.TEXT) as scp,
            atomic_file(out.with_suffix(".ark"), kinds.ARCHIVE) as archive,
        ):
            plain = ((corpus.ids[index], frames) for index, frames in outgoing_frames(corpus, model))
            scp.write(_write_archive(archive, out.with_suffix(".ark"), plain))
        return
    speakers = dict(zip(corpus.ids, corpus.speakers, strict=True))
    ids, sums = kaldi_ids(speakers), dict[str, np.ndarray]()

    def matrices() -> Iterator[tuple[str, np.ndarray]]:
        """Kaldi's scripts want each speaker's sums, even where they remove no mean."""
        for index, frames in outgoing_frames(corpus, model):
            utterance_sums = np.vstack(
                [np.append(frames.sum(0, float), len(frames)), np.append(np.square(frames).sum(0, float), 0)]
            )
            sums[corpus.speakers[index]] = utterance_sums + sums.get(corpus.speakers[index], 0)
            yield ids[corpus.ids[index]], frames

    format_files = {"feats.ark", "feats.scp", "cmvn.ark", "cmvn.scp", "utt2spk", "spk2utt", RENAMED}
    with atomic_folder(out, frozenset(format_files), "Kaldi's features") as folder:
        for name, entries in (("feats", matrices()), ("cmvn", sums.items())):
            listed = _write_archive(folder / f"{name}.ark", out / f"{name}.ark", entries)
            (folder / f"{name}.scp").write_text(listed, "utf-8")
        write_tables(folder, speakers, ids, {})
