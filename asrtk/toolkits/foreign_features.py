"""Other toolkits' feature vectors on their way into a features file, and ours on their way out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.atomic import atomic_folder
from asrtk.base.batch import Skips, log, sample_of
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.text import read_lines
from asrtk.corpus.extraction import Extracted
from asrtk.corpus.labels.listings import as_id
from asrtk.corpus.labels.transcripts import read_speakers
from asrtk.frontend.dynamics import finish, mean_statistics
from asrtk.frontend.settings import FrontEnd
from asrtk.store.features import StoredCorpus, save_features
from asrtk.toolkits.folders import file_name

Read = Callable[[], np.ndarray]  # gives one utterance's static vectors


@dataclass(frozen=True)
class ForeignFeatures:
    source: Path
    front_end: FrontEnd
    utterances: dict[str, Read]
    speakers: dict[str, str] = field(default_factory=dict)  # as the folders suggest

    def save(self, path: Path, utt2spk: Path | None = None) -> None:
        """Speakers come from `utt2spk`, or from the one beside the source."""
        skips, width = Skips(), self.front_end.cepstra.coefficients
        folder = self.source if self.source.is_dir() else self.source.parent
        named = self._listed_speakers(utt2spk or folder / "utt2spk", utt2spk is not None, skips)
        speakers = named or dict.fromkeys(self.utterances, as_id(folder.resolve().name) or "speaker")

        def usable() -> Iterator[Extracted]:
            used = frames = 0
            for name in sorted(speakers, key=lambda name: (speakers[name], name)):
                statics = self.utterances[name]()
                if not statics.size:
                    skips.add(name, UtteranceError("empty", "it has no frames"))
                elif statics.shape[1] != width:
                    raise AsrtkError(
                        f"{self.source}: {name} has {statics.shape[1]} values a frame, not {width}"
                    )
                elif not (np.abs(statics) < 1e15).all():
                    skips.add(name, UtteranceError("damaged", "it holds NaN, infinity or absurd values"))
                else:
                    used, frames = used + 1, frames + len(statics)
                    yield Extracted(name, speakers[name], statics)
            skips.require_some(used, self.source)
            log.info(
                "features of %d utterances, %d frames of %d static values; %s", used, frames, width, skips
            )

        save_features(path, usable(), self.front_end, bool(named))

    def _listed_speakers(self, utt2spk: Path, was_named: bool, skips: Skips) -> dict[str, str]:
        if not was_named and not utt2spk.is_file():
            if not self.speakers and len(self.utterances) > 1:
                log.warning(
                    "%s: no utt2spk beside it, so all is one speaker's; `utt2spk=` names one", self.source
                )
            return self.speakers
        listed = read_speakers(utt2spk)
        speakers = {name: listed[name] for name in self.utterances if name in listed}
        if not speakers:
            raise AsrtkError(
                f"{utt2spk} and {self.source} share no id: one has {sample_of(listed, 3) or 'none'}; "
                f"the other has {sample_of(self.utterances, 3)}"
            )
        skips.add_all(
            [name for name in self.utterances if name not in speakers], "no speaker", f"not in {utt2spk}"
        )
        return speakers


def find_listed(entry: str, listing: Path, number: int) -> Path:
    """A relative path may start at the working folder, the list's, or one above that."""
    folder = listing.resolve().parent
    tried = list(dict.fromkeys(base / entry for base in (Path.cwd(), folder, *folder.parents)))
    for path in tried:
        if path.is_file():
            return path
    raise AsrtkError(f"{listing}, line {number}: {entry} is missing; tried {sample_of(map(str, tried), 3)}")


def feature_files(source: Path, suffixes: Sequence[str]) -> tuple[dict[str, Path], dict[str, str]]:
    """By id: the file itself, those in an .scp list, or those in a folder. Subfolders name speakers."""
    if source.is_dir():
        candidates = (path for path in sorted(source.rglob("*")) if path.suffix.lower() in suffixes)
        paths = [path for path in candidates if path.is_file() and not path.name.startswith(".")]
    elif source.suffix.lower() == ".scp":
        lines = read_lines(source, verbatim=True)
        paths = [find_listed(line.strip('"'), source, number) for number, line in lines]
    else:
        paths = [source]
    if not paths:
        raise AsrtkError(f"{source}: holds neither a model nor feature files ({', '.join(suffixes)})")
    names = [as_id(path.stem) for path in paths]
    if len(set(names)) < len(names):
        names = [as_id(f"{path.parent.name}-{path.stem}") for path in paths]
    files: dict[str, Path] = {}
    for name, path in zip(names, paths, strict=True):
        if name in files:
            raise AsrtkError(f"{source}: {files[name]} and {path} would have the same id")
        files[name] = path
    in_subfolders = source.is_dir() and all(path.parent != source for path in paths)
    return files, {name: as_id(path.parent.name) for name, path in files.items() if in_subfolders}


def outgoing_frames(corpus: StoredCorpus, model: Model | None) -> Iterator[tuple[int, np.ndarray]]:
    """In the order of ids: statics, or the frames that `model` sees before any speaker's transform.

    Unlike `Corpus.speech`, this keeps digital silence, so that frame numbers stay times.
    """
    if model is not None:
        corpus.fit_to(model)
    totals = {speaker: sum(map(corpus.statistics, indices)) for speaker, indices in corpus.by_speaker.items()}
    for index in sorted(range(len(corpus)), key=corpus.ids.__getitem__):
        frames, front_end = corpus.statics(index), corpus.front_end
        if model is not None:
            by_speaker = front_end.normalisation == "speaker"
            statistics = totals[corpus.speakers[index]] if by_speaker else mean_statistics(frames, front_end)
            frames = finish(frames, front_end, np.asarray(statistics))
            frames = frames if model.projection is None else model.projection(frames)
        yield index, frames


def write_feature_files(path: Path, corpus: StoredCorpus, files: Iterator[tuple[int, bytes]]) -> None:
    """A folder with ID.mfc for each utterance, and an utt2spk."""
    names = [file_name(name) for name in corpus.ids]
    format_files = frozenset(["utt2spk", *(f"{name}.mfc" for name in names)])
    with atomic_folder(path, format_files, "features") as folder:
        for index, data in files:
            (folder / f"{names[index]}.mfc").write_bytes(data)
        lines = sorted(f"{name} {speaker}\n" for name, speaker in zip(names, corpus.speakers, strict=True))
        (folder / "utt2spk").write_text("".join(lines), "utf-8")
