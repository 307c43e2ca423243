"""A Gaussian training between its passes: its progress, and the sums of one pass."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from asrtk.adapt.tree import GaussianTree
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import Mark, in_shard_order
from asrtk.store import model_file
from asrtk.store.features import StoredCorpus
from asrtk.store.hdf5 import Reader, Types, writing
from asrtk.store.speaker_files import StatsFile
from asrtk.train.options import Amount, TrainOptions
from asrtk.train.progress import Part, Progress, Sums, TrainingPlan, TransformedModel, add_sums

TYPES: Types = (
    model_file.TYPES
    | StatsFile.types
    | {"plan": TrainingPlan, "options": TrainOptions, "amount": Amount, "part": Part, "tree": GaussianTree}
)


class ProgressFile:
    """`run` names the inputs and settings. The first of a training also holds its parts."""

    def __init__(self, path: Path) -> None:
        self.path, self.reader = path, Reader(path, "progress", TYPES)
        if self.reader.has("network"):
            raise AsrtkError(f"{path}: belongs to the training of a network, not of Gaussians")
        with self.reader.guarded():
            about = self.reader.get("training")
            self.run, self.done, self.plan = about["run"], about["done"], about["plan"]

    @property
    def step(self) -> str:
        return f"pass {self.done + 1} of training {self.run[:8]}"

    def progress(self) -> Progress:
        with self.reader.guarded():
            model, stored = model_file.model_in(self.reader, str(self.path)), self.reader.get("progress")
            stored["aligner"]["model"] = replace(model, **stored["aligner"]["model"])
            return Progress(
                **stored
                | {
                    "now": TransformedModel(model, **stored["now"]),
                    "aligner": TransformedModel(**stored["aligner"]),
                }
            )

    def part(self, number: int, feats: Path) -> tuple[StoredCorpus, Part]:
        if not self.reader.has(f"part{number}"):
            raise AsrtkError(f"{self.path}: holds no lists of utterances; PLAN is the file from plan-hmm")
        excerpt, part = self.reader.get(f"part{number}")
        return StoredCorpus(feats, excerpt), part


def save_progress(
    path: Path,
    run: str,
    plan: TrainingPlan,
    progress: Progress,
    settings: dict[str, Any],
    corpus: StoredCorpus | None = None,
    parts: Iterable[Part] = (),
) -> None:
    now = {name: value for name, value in vars(progress.now).items() if name != "model"}
    aligner = vars(progress.aligner) | {"model": model_file.parameters_of(progress.aligner.model)}
    with writing(path, "progress", TYPES, settings) as out:
        out.put("training", {"run": run, "done": progress.done, "plan": plan})
        model_file.put_model(out, progress.now.model)
        out.put("progress", vars(progress) | {"now": now, "aligner": aligner}, shared=True)
        for number, part in enumerate(parts):
            assert corpus is not None
            first, stop = part.indices[0], part.indices[-1] + 1
            within = replace(part, indices=[index - first for index in part.indices])
            out.put(f"part{number}", [corpus.excerpt(first, stop), within])


def save_sums(path: Path, step: str, sums: Sums, shard: Mark | None) -> None:
    with writing(path, "sums", TYPES, {"step": step, "shard": shard}) as out:
        out.put("sums", sums)


def read_sums(path: Path, step: str) -> Sums:
    reader = Reader(path, "sums", TYPES)
    if reader.settings["step"] != step:
        raise AsrtkError(f"{path}: holds the sums of {reader.settings['step']}, not of {step}")
    if (shard := reader.settings["shard"]) and shard["count"] > 1:
        raise AsrtkError(f"{path}: is one shard of {shard['count']}; join them with `asrtk merge`")
    return reader.get("sums")


def merge_sums(paths: Sequence[Path], out: Path) -> str:
    settings = [Reader(path, "sums", TYPES).settings for path in paths]
    if len(paths) > 1 and not all(shard_settings["shard"] for shard_settings in settings):
        raise AsrtkError(f"{paths[0]} and the others are not all shards, so some speech would count twice")
    order = in_shard_order(paths, [shard_settings["shard"] for shard_settings in settings])
    total = functools.reduce(
        add_sums, (Reader(paths[position], "sums", TYPES).get("sums") for position in order)
    )
    save_sums(out, settings[0]["step"], total, None)
    return settings[0]["step"]
