import numpy as np
import pytest

from asrtk.base import spill


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_MEMORY_BYTES", 0)
    return spill.Spill(tmp_path)


def test_arrays_come_back_from_disk_whole_and_aligned(on_disk):
    arrays = [np.arange(3, dtype=np.int8), np.zeros((0, 2)), np.eye(3, 2).T, np.arange(9.0)[::2]]
    on_disk.get("slot", 1, lambda: {"arrays": arrays})
    for read, written in zip(on_disk.get("slot", 1, pytest.fail)["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(read, written, strict=True)
        assert read.flags.aligned


def test_an_array_in_use_outlives_its_version_and_changes_no_other(on_disk):
    on_disk.get("slot", 1, lambda: np.ones(5000))
    on_disk.get("slot", 1, pytest.fail)[:] = 7
    held = on_disk.get("slot", 1, pytest.fail)
    assert on_disk.get("slot", 2, lambda: np.zeros(1)) == 0
    assert held.sum() == 5000


def test_a_value_whose_file_is_gone_is_made_again(on_disk, tmp_path):
    on_disk.get("slot", 1, lambda: "first")
    (tmp_path / "slot").unlink()
    assert on_disk.get("slot", 1, lambda: "again") == "again"
