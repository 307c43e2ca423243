"""Joining shards, a speaker or an utterance at a time."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from asrtk.acoustic.statistics import SpeakerStats
from asrtk.errors import AsrtkError
from asrtk.formats.atomic import atomic_text
from asrtk.formats.features import StoredCorpus, save_features
from asrtk.formats.hdf5 import Reader, is_hdf5
from asrtk.formats.shards import in_shard_order, text_mark
from asrtk.formats.speaker_files import AdaptationFile, StatsFile
from asrtk.formats.text import read_lines

_TABLE_HEADER = "utterance\t"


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
    if not any(map(is_hdf5, paths)):
        return _merge_text(paths, out)
    kind = Reader(next(filter(is_hdf5, paths)), None, {}).kind
    if kind == "features":
        return _merge_features(paths, out)
    if kind in ("statistics", "adaptation"):
        return _merge_speakers(paths, out, StatsFile if kind == "statistics" else AdaptationFile)
    raise AsrtkError(
        f"{paths[0]}: a {kind} file cannot be merged; only statistics, features, adaptations and text can"
    )


def _merge_text(paths: Sequence[Path], out: Path) -> str:
    owners, header = _Owners(), None
    marks = [text_mark(path) for path in paths]
    with atomic_text(out) as stream:
        for place in in_shard_order(paths, marks):
            names = []
            for number, line in read_lines(paths[place], verbatim=True):
                if number == 1 and line.startswith(_TABLE_HEADER):
                    if header not in (None, line):
                        raise AsrtkError(f"{paths[place]} has other columns than {paths[0]}")
                    stream.write("" if header else line + "\n")
                    header = line
                else:
                    names.append(line.split(None, 1)[0])
                    stream.write(line + "\n")
            owners.claim(names, paths[place])
        owners.require_some(paths)
    return f"{len(owners)} utterances"


def _merge_features(paths: Sequence[Path], out: Path) -> str:
    corpora, owners = [StoredCorpus(path) for path in paths], _Owners()
    in_shard_order(paths, [corpus.shard for corpus in corpora])
    for path, corpus in zip(paths, corpora, strict=True):
        if corpus.front_end != corpora[0].front_end:
            differences = corpus.front_end.differences(corpora[0].front_end) or corpora[
                0
            ].front_end.differences(corpus.front_end)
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
    return f"{len(order)} utterances"


def _merge_speakers(paths: Sequence[Path], out: Path, kind: type[StatsFile] | type[AdaptationFile]) -> str:
    opened = [kind(path) for path in paths]
    files = [opened[place] for place in in_shard_order(paths, [file.shard for file in opened])]
    holders: dict[str, list] = {}
    for file in files:
        file.reader.require_model(files[0].reader.model, f"that of {files[0].path}")
        for speaker in file.speakers:
            holders.setdefault(speaker, []).append(file)
    owners = _Owners()

    def records() -> Iterator:
        for speaker in sorted(holders):
            if kind is StatsFile:
                yield speaker, _summed(speaker, holders[speaker], owners)
                continue
            for file in holders[speaker]:
                owners.claim([speaker], file.path, "speaker")
            yield speaker, holders[speaker][0][speaker]
        owners.require_some(paths)

    kind.save(
        out,
        records(),
        files[0].reader.model,
        files[0].reader.settings,
        None,
        any(file.names_speakers for file in files),
        all(file.for_anyone for file in files),
    )
    return f"{len(holders)} speakers"


def _summed(speaker: str, files: Sequence[StatsFile], owners: _Owners) -> SpeakerStats:
    total = None
    for file in files:
        own = file[speaker]
        owners.claim(own.utterances, file.path)
        if total is not None and own.adaptation != total.adaptation and not file.for_anyone:
            raise AsrtkError(
                f"{file.path} and {files[0].path} were gathered under different adaptations of {speaker}"
            )
        total = own if total is None else total + own
    assert total is not None
    return total
