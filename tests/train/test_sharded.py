"""Training in shards, and after a kill, gives the model that one process does."""

import numpy as np
import pytest
from outcomes import facts

from asrtk.base import spill
from asrtk.engines.opening import open_model
from asrtk.store.hdf5 import Reader
from asrtk.train import hmm, planning
from asrtk.train.hmm import Training
from asrtk.workflows import train_hmm


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(planning, "_PART_FRAMES", 1500)
    monkeypatch.setattr(hmm, "_SAMPLE_FRAMES", 3000)
    monkeypatch.setattr(hmm, "_SAMPLE_FRAMES_PER_GAUSSIAN", 1)
    monkeypatch.setattr(hmm, "_SAMPLE_UTTERANCES", 20)


def assert_same_model(first, second):
    first_model, second_model = open_model(first), open_model(second)
    np.testing.assert_array_equal(first_model.units.states, second_model.units.states)
    for name in ("means", "variances"):
        np.testing.assert_allclose(
            *(getattr(model.mixtures.pools[0], name) for model in (first_model, second_model)), atol=1e-3
        )
    assert first_model.rejection_thresholds == second_model.rejection_thresholds
    assert (first_model.canonical is None, first_model.eigenspace is None) == (
        second_model.canonical is None,
        second_model.eigenspace is None,
    )


@pytest.mark.parametrize(
    "options", [("--lda", "--sat"), ("--eigenspace", "--context", "mono", "--emission", "semi")]
)
def test_shards_give_the_model_of_one_process(asrtk, tiny, tmp_path, monkeypatch, options):
    inputs = tiny.train.feats, tiny.train.text
    options = "--lexicon", tiny.lexicon, "--passes", 1, *options
    asrtk("train-hmm", *inputs, tmp_path / "whole.h5", *options)
    asrtk("plan-hmm", *inputs, plan := tmp_path / "0.h5", *options)
    about, read, get = facts(asrtk, plan), set(), Reader.get
    assert about["parts"] > 4
    monkeypatch.setattr(Reader, "get", lambda reader, name: read.add(name) or get(reader, name))
    for done in range(about["passes_left"]):
        state, shards = tmp_path / f"{done}.h5", [tmp_path / f"sums{number}.h5" for number in (1, 2)]
        for number, out in enumerate(shards, 1):
            read.clear()
            asrtk("accumulate-hmm", plan, state, inputs[0], out, "--shard", f"{number}/2", "--jobs", 1)
        assert "index" not in read and "part0" not in read
        asrtk("merge", *shards, tmp_path / "sums.h5")
        asrtk("advance-hmm", state, tmp_path / "sums.h5", tmp_path / f"{done + 1}.h5")
    assert_same_model(tmp_path / f"{done + 1}.h5", tmp_path / "whole.h5")
    assert (
        "not of pass 1" in asrtk("advance-hmm", plan, tmp_path / "sums.h5", tmp_path / "x.h5", code=1).stderr
    )
    assert "asrtk merge" in asrtk("advance-hmm", state, shards[0], tmp_path / "x.h5", code=1).stderr


def test_a_killed_run_goes_on_from_its_last_pass_whatever_is_cached(asrtk, tiny, tmp_path, monkeypatch):
    def train(name):
        return asrtk(
            "train-hmm", tiny.train.feats, tiny.train.text, tmp_path / name, "--lexicon", tiny.lexicon
        )

    def dying(self, progress, sums):
        assert progress.done < 20, "killed"
        return advanced(self, progress, sums)

    train("whole.h5")
    advanced = Training.advanced
    monkeypatch.setattr(spill, "_MEMORY_BYTES", 200_000)
    monkeypatch.setattr(spill, "_DISK_BYTES", 900_000)
    with monkeypatch.context() as patch, pytest.raises(AssertionError, match="killed"):
        patch.setattr(train_hmm, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(Training, "advanced", dying)
        train("resumed.h5")
    assert "resuming after pass 20" in train("resumed.h5").stderr
    assert_same_model(tmp_path / "resumed.h5", tmp_path / "whole.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["resumed.h5", "whole.h5"]
