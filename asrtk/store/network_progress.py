"""A network's training between its passes over shards."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.errors import AsrtkError
from asrtk.search.graph import TranscriptGraph
from asrtk.store import checkpoint, model_file
from asrtk.store.hdf5 import Reader, Types, writing
from asrtk.train.ann import AnnOptions
from asrtk.train.ann_passes import NetworkPlan, NetworkProgress

TYPES: Types = (
    model_file.TYPES
    | checkpoint.TYPES
    | {"network_progress": NetworkProgress, "network_plan": NetworkPlan, "ann_options": AnnOptions}
)
_ARRAYS = ("places", "links", "scores")  # of a graph; all graphs' are joined along the last axis


def trains_network(path: Path) -> bool:
    """Of a file of progress: whether it comes from plan-ann, and not from plan-hmm."""
    return Reader(path, "progress", {}).has("network")


class NetworkProgressFile:
    """`run` names the inputs and settings. The first of a training also holds the transcripts' graphs."""

    def __init__(self, path: Path) -> None:
        self.path, self.reader = path, Reader(path, "progress", TYPES)
        with self.reader.guarded():
            about = self.reader.get("network")
            self.run, self.features = about["run"], about["features"]
            self.progress: NetworkProgress = about["progress"]
            self.skipped: dict[str, str] = about["skipped"]

    @property
    def step(self) -> str:
        return f"pass {self.progress.done + 1} of training {self.run[:8]}"

    def model(self) -> Model:
        return model_file.model_in(self.reader, str(self.path))

    def graphs(self) -> dict[int, TranscriptGraph]:
        if not self.reader.has("graphs"):
            raise AsrtkError(f"{self.path}: holds no transcripts; PLAN is the file from plan-ann")
        with self.reader.guarded():
            stored = self.reader.get("graphs")
            arrays = (np.split(joined, ends[:-1], axis=-1) for joined, ends in map(stored.get, _ARRAYS))
            return {
                index: TranscriptGraph(words, *map(np.ascontiguousarray, parts))
                for index, words, *parts in zip(stored["indices"], stored["words"], *arrays, strict=True)
            }


def save_network_progress(
    path: Path,
    run: str,
    features: str,
    model: Model,
    progress: NetworkProgress,
    skipped: dict[str, str],
    settings: dict[str, Any],
    graphs: Mapping[int, TranscriptGraph] | None = None,
) -> None:
    """`features` is the identity of those that the training is for."""
    with writing(path, "progress", TYPES, settings) as out:
        out.put("network", {"run": run, "features": features, "progress": progress, "skipped": skipped})
        model_file.put_model(out, model)
        if graphs:
            stored: dict[str, Any] = {
                "indices": list(graphs),
                "words": [one.words for one in graphs.values()],
            }
            for name in _ARRAYS:
                arrays = [getattr(graph, name) for graph in graphs.values()]
                stored[name] = np.concatenate(arrays, axis=-1), np.cumsum([one.shape[-1] for one in arrays])
            out.put("graphs", stored)
