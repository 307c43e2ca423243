"""Tree and eigenspace files: what is prepared once for a model and serves all its speakers."""

from pathlib import Path
from typing import Any

import numpy as np

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.model import Model
from asrtk.adapt.tree import GaussianTree, build_trees
from asrtk.base.arrays import within
from asrtk.store.hdf5 import Reader, Types, writing

TYPES: Types = {"tree": GaussianTree, "eigenspace": Eigenspace}


def save_aid(path: Path, kind: str, value: object, model: Model, settings: dict[str, Any]) -> None:
    with writing(path, kind, TYPES, settings, model.fingerprint) as out:
        out.put(kind, value)


def _open(path: Path, kind: str, model: Model) -> Reader:
    reader = Reader(path, kind, TYPES)
    reader.require_model(model.fingerprint, model.name)
    return reader


def trees_for(model: Model, path: Path | None) -> list[GaussianTree]:
    """The trees in a file, or else the default ones."""
    if path is None:
        return build_trees(model)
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


def read_eigenspace(path: Path, model: Model) -> Eigenspace:
    return _open(path, "eigenspace", model).get("eigenspace")
