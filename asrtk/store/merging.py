"""Joining shards, a speaker or an utterance at a time."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adaptation.steps import Chain
from asrtk.adaptation.weight_changes import averaged, compact, total
from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import counted, log
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import in_shard_order, text_mark
from asrtk.base.text import read_lines
from asrtk.store.features import StoredCorpus, save_features
from asrtk.store.hdf5 import Reader, is_hdf5
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import AdaptationFile, StatsFile

_TABLE_HEADER = "utterance\t"
_OTHER_OPEN_FILES = 64


class _Owners(dict[str, Path]):
    """Which file each utterance or speaker came from."""

    def claim(self, names: Iterable[str], path: Path, what: str = "utterance") -> None:
        for name in dict.fromkeys(names):
            if name in self:
                raise AsrtkError(f"{path} repeats {what} {name}, which {self[name]} holds")
            self[name] = path

    def require_some(self, paths: Sequence[Path]) -> None:
        if not self:
            raise AsrtkError(
                f"{paths[0]} and the other shards are all empty; their logs say what was skipped"
            )


def merge_files(paths: Sequence[Path], out: Path) -> str:
    """Returns a summary."""
    for path in paths:
        if not path.exists():
            raise AsrtkError(f"{path}: no such file; a shard is missing")
    first = next(filter(is_hdf5, paths), None)
    if first is None:
        return _merge_text(paths, out)
    _allow_open_files(len(paths))
    reader = Reader(first, None, {})
    for path in paths:
        if not is_hdf5(path):
            raise AsrtkError(f"{first} holds {reader.holds}, but {path} is not an HDF5 file")
        if (other := Reader(path, None, {})).kind != reader.kind:
            raise AsrtkError(f"{first} holds {reader.holds}, but {path} holds {other.holds}")
    if reader.kind == "sums":
        from asrtk.store.training_files import merge_sums

        return merge_sums(paths, out)
    if reader.kind == "features":
        return _merge_features(paths, out)
    if reader.kind in ("statistics", "adaptation"):
        return _merge_speakers(paths, out, StatsFile if reader.kind == "statistics" else AdaptationFile)
    raise AsrtkError(
        f"{first}: holds {reader.holds}; only statistics, sums, features, adaptations and text can be merged"
    )


def _allow_open_files(count: int) -> None:
    """All shards are open at once, and the usual soft limit is 1,024 files."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + _OTHER_OPEN_FILES
    if hard != resource.RLIM_INFINITY and wanted > hard:
        raise AsrtkError(f"cannot open {count} shards at once; raise `ulimit -Hn` to {wanted}")
    if soft != resource.RLIM_INFINITY and wanted > soft:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _merge_text(paths: Sequence[Path], out: Path) -> str:
    owners = _Owners()
    headers: dict[str, Path] = {}
    marks = [text_mark(path) for path in paths]
    kind = next(filter(None, map(kinds.kind_of, filter(Path.is_file, paths))), kinds.TEXT)
    with atomic_text(out, kind) as stream:
        for place in in_shard_order(paths, marks):
            path, names = paths[place], list[str]()
            for count, (_, line) in enumerate(read_lines(path, verbatim=True)):
                is_header = not count and line.startswith(_TABLE_HEADER)
                if not count:
                    headers.setdefault(line if is_header else "", path)
                    if len(headers) > 1:
                        raise AsrtkError(f"{path} has other columns than {next(iter(headers.values()))}")
                if not is_header:
                    names.append(
                        line.partition(', "text"')[0][7:] if kind == kinds.JSON else line.split(None, 1)[0]
                    )
                if not is_header or headers[line] is path:
                    stream.write(line + "\n")
            if not names and marks[place] is None:
                raise AsrtkError(f"{path}: holds no utterance, and is not a shard with its .shard file")
            owners.claim(names, path)
        owners.require_some(paths)
    return counted(len(owners), "utterance")


def _merge_features(paths: Sequence[Path], out: Path) -> str:
    corpora, owners = [StoredCorpus(path) for path in paths], _Owners()
    in_shard_order(paths, [corpus.shard for corpus in corpora])
    for path, corpus in zip(paths, corpora, strict=True):
        front_end, first = corpus.front_end, corpora[0].front_end
        if front_end != first:
            differences = front_end.differences(first) or first.differences(front_end)
            raise AsrtkError(f"{path} has another front end than {paths[0]}: {'; '.join(differences)}")
        owners.claim(corpus.ids, path)
    owners.require_some(paths)
    order = sorted(
        (corpus.speakers[index], name, place, index)
        for place, corpus in enumerate(corpora)
        for index, name in enumerate(corpus.ids)
    )
    utterances = (corpora[place].extracted(index) for _, _, place, index in order)
    save_features(out, utterances, corpora[0].front_end, any(corpus.names_speakers for corpus in corpora))
    return counted(len(order), "utterance")


def _merge_speakers(paths: Sequence[Path], out: Path, kind: type[StatsFile] | type[AdaptationFile]) -> str:
    opened = [kind(path) for path in paths]
    files = [opened[place] for place in in_shard_order(paths, [file.shard for file in opened])]
    holders: dict[str, list] = {}
    for file in files:
        file.reader.require_model(files[0].reader.model, f"that of {files[0].path}")
        if file.speakers and file.for_anyone != next(other for other in files if other.speakers).for_anyone:
            raise AsrtkError(f"{file.path} and {files[0].path} differ: only one was made with `pool=`")
        for speaker in file.speakers:
            holders.setdefault(speaker, []).append(file)
    owners = _Owners()
    is_round = kind is AdaptationFile and files[0].for_anyone and files[0].shard is not None

    def records() -> Iterator:
        # A shard cannot tell that the whole run came to nothing.
        has_effect = False
        record: SpeakerStats | Chain
        for speaker in sorted(holders):
            if kind is StatsFile:
                record = _summed(speaker, holders[speaker], owners)
                has_effect |= record.frames > 0
            elif is_round:
                record = _averaged(holders[speaker], speaker)
                has_effect = True
            else:
                for file in holders[speaker]:
                    owners.claim([speaker], file.path, "speaker")
                record = holders[speaker][0][speaker]
                has_effect |= bool(record)
            yield speaker, record
        if not (is_round and has_effect):
            owners.require_some(paths)
        if not has_effect and kind is StatsFile:
            raise AsrtkError(f"{paths[0]} and the other shards: no frame has any weight")
        if not has_effect:
            log.warning("no speaker is adapted, so the model stays as it was; the shards' logs say why")

    merged = records()
    if kind is AdaptationFile:
        merged = PreviousAdaptation(out, files[0].reader.model).kept_after(merged)
    kind.save(
        out,
        merged,
        files[0].reader.model,
        files[0].reader.settings,
        None,
        any(file.names_speakers for file in files),
        all(file.for_anyone for file in files),
        None if is_round else files[0].common,
        sorted((report for file in files for report in file.reports), key=lambda report: report.speaker),
    )
    return f"{len(holders)} speakers"


def _averaged(files: Sequence[AdaptationFile], speaker: str) -> Chain:
    """Each shard of `adapt-ann --pool` added one step to a common start."""
    updates = [total(file[speaker][-1:]) for file in files]
    return [compact(averaged(files[0].common or [], updates))]


def _summed(speaker: str, files: Sequence[StatsFile], owners: _Owners) -> SpeakerStats:
    summed = None
    for file in files:
        stats = file[speaker]
        owners.claim(stats.utterances, file.path)
        if summed is not None and stats.adaptation != summed.adaptation and not file.for_anyone:
            raise AsrtkError(
                f"{file.path} and {files[0].path} were gathered under different adaptations of {speaker}"
            )
        summed = stats if summed is None else summed + stats
    assert summed is not None
    return summed
