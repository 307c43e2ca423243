"""Tree and eigenspace files: what is prepared once for a model and serves all its speakers."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.model import Model
from asrtk.adapt.tree import GaussianTree, build_trees
from asrtk.base.arrays import within
from asrtk.base.cache import cache_path
from asrtk.base.errors import AsrtkError
from asrtk.store.hdf5 import Reader, Types, writing

TYPES: Types = {"tree": GaussianTree, "eigenspace": Eigenspace}
_CACHE_VERSION = 1  # raise it when the default trees would come out otherwise, so that they are built again


def save_aid(path: Path, kind: str, value: object, model: Model, settings: dict[str, Any]) -> None:
    with writing(path, kind, TYPES, settings, model.fingerprint) as out:
        out.put(kind, value)


def _open(path: Path, kind: str, model: Model) -> Reader:
    reader = Reader(path, kind, TYPES)
    reader.require_model(model.fingerprint, model.name)
    return reader


def _read_trees(path: Path, model: Model) -> list[GaussianTree]:
    reader = _open(path, "tree", model)
    trees = reader.get("tree")
    for tree in trees:
        if not (
            within(tree.node_of, len(tree))
            and (tree.parent < np.arange(len(tree))).all()
            and (np.diff(tree.parent) >= 0).all()
        ):
            raise reader.damaged("not a tree")
    return trees


def _default_trees(model: Model) -> list[GaussianTree]:
    """Those of an imported model are cached: it is large, and adapted far more often than it changes."""
    cache = model.origin and cache_path(f"trees-{_CACHE_VERSION}-{model.fingerprint}.h5")
    if not cache:
        return build_trees(model)
    with suppress(AsrtkError, OSError):
        return _read_trees(cache, model)
    trees = build_trees(model)
    with suppress(AsrtkError, OSError):  # without a cache, a run only takes a second or two longer
        cache.unlink(missing_ok=True)  # damaged, or it would have served
        save_aid(cache, "tree", trees, model, {"command": "build-tree"})
    return trees


def trees_for(model: Model, path: Path | None) -> list[GaussianTree]:
    """The trees in a file, or else the default ones."""
    return _default_trees(model) if path is None else _read_trees(path, model)


def read_eigenspace(path: Path, model: Model) -> Eigenspace:
    return _open(path, "eigenspace", model).get("eigenspace")
