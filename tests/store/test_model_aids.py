from dataclasses import replace

import numpy as np
import pytest

from asrtk.acoustic.model import Lazy
from asrtk.adapt.tree import build_trees
from asrtk.engines.opening import open_model
from asrtk.store import model_aids


@pytest.fixture
def imported(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("ASRTK_CACHE", str(tmp_path / "cache"))
    return replace(open_model(tiny.word_model), origin=Lazy.of({}))


def assert_default_trees(model):
    (found,), (built,) = model_aids.trees_for(model, None), build_trees(model)
    np.testing.assert_array_equal(found.parent, built.parent)
    np.testing.assert_array_equal(found.node_of, built.node_of)


def test_the_trees_of_an_imported_model_are_built_once(imported, monkeypatch):
    assert_default_trees(imported)
    monkeypatch.delattr(model_aids, "build_trees")
    assert_default_trees(imported)


def test_damaged_trees_in_the_cache_are_replaced(imported, tmp_path, monkeypatch):
    assert_default_trees(imported)
    (cached,) = (tmp_path / "cache").glob("trees-*")
    cached.write_bytes(cached.read_bytes()[:300])
    assert_default_trees(imported)
    monkeypatch.delattr(model_aids, "build_trees")
    assert_default_trees(imported)
    assert list((tmp_path / "cache").glob("trees-*")) == [cached]


def test_trees_need_no_cache(imported, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert_default_trees(imported)
