"""A group's prior trained in shards, whose changes are averaged after each round."""

import re

import numpy as np
import pytest
from networks import random_ctc, recordings

from asrtk.adaptation.steps import WeightChanges
from asrtk.adaptation.weight_changes import averaged, total
from asrtk.store.speaker_files import POOLED_SPEAKER, AdaptationFile


def products(changes):
    return changes.dense | {name: up @ down for name, (up, down) in changes.low_rank.items()}


def test_the_average_is_the_nearest_low_rank_one_to_the_mean_of_the_products():
    random = np.random.default_rng(0)
    start, *updates = (
        WeightChanges(
            {"bias": random.normal(size=9)},
            {"fc": [random.normal(size=(9, 2)), random.normal(size=(2, 8))]},
            frames,
        )
        for frames in (7.0, 1.0, 3.0)
    )
    mean = {
        name: change + 0.25 * products(updates[0])[name] + 0.75 * products(updates[1])[name]
        for name, change in products(start).items()
    }
    left, strengths, right = np.linalg.svd(mean["fc"])
    result = averaged([start], updates)
    np.testing.assert_allclose(products(result)["fc"], left[:, :4] * strengths[:4] @ right[:4], atol=1e-4)
    np.testing.assert_allclose(result.dense["bias"], mean["bias"], atol=1e-5)
    assert result.frames == 11


def test_rounds_train_on_all_the_speech_once_and_go_on_from_each_other(asrtk, tmp_path):
    pytest.importorskip("torch")
    model, speech = random_ctc(tmp_path), recordings(tmp_path / "a", ["we go", "you stay", "it is"])

    def adapt(name, *options, code=0):
        call = "adapt-ann", model, speech, speech, tmp_path / name, "--pool", "--epochs", 1, "--jobs", 1
        return asrtk(*call, *options, code=code).stderr

    def chain(name):
        file = AdaptationFile(tmp_path / name)
        return file[POOLED_SPEAKER] if file.speakers else []

    for number, start in ((1, ()), (2, ("--prior", tmp_path / "1.h5"))):
        for shard in (1, 2):
            adapt(f"{number}.{shard}.h5", "--round", f"{number}/2", "--shard", f"{shard}/2", *start)
        asrtk("merge", *tmp_path.glob(f"{number}.?.h5"), tmp_path / f"{number}.h5")
    assert not chain("1.1.h5")  # three sentences leave one of four tasks without any
    adapt("whole.h5")
    (result,), updates = chain("2.h5"), [total(chain(f"2.{shard}.h5")[-1:]) for shard in (1, 2)]
    assert result.frames == pytest.approx(chain("whole.h5")[0].frames)
    assert result.sentences.tolist() == chain("whole.h5")[0].sentences.tolist()
    for name, first in total(chain("1.h5")).dense.items():
        added = np.average(
            [update.dense[name] for update in updates], 0, [update.frames for update in updates]
        )
        np.testing.assert_allclose(result.dense[name], first + added, rtol=2e-3, atol=1e-6)

    assert "`asrtk merge`" in adapt("x.h5", "--round", "2/2", "--prior", tmp_path / "1.2.h5", code=1)
    assert "--prior" in adapt("x.h5", "--round", "2/2", code=2)
    assert (
        "another run"
        in asrtk("merge", tmp_path / "1.1.h5", tmp_path / "2.2.h5", tmp_path / "x.h5", code=1).stderr
    )


def test_three_tasks_take_twice_their_share_of_steps(asrtk, tmp_path):
    pytest.importorskip("torch")
    model, speech = random_ctc(tmp_path), recordings(tmp_path / "a", ["we go", "you stay", "it is"])

    def steps(tasks):
        call = "adapt-ann", model, speech, speech, tmp_path / f"{tasks}.h5", "--pool", "--jobs", 1
        said = asrtk(*call, "--round", "1/1", "--shard", f"1/{tasks}").stderr
        return int(re.search(r"(\d+) steps", said)[1])

    assert 3 * steps(3) == 2 * steps(1)


def test_a_hybrids_layers_are_not_averaged(asrtk, tiny, tmp_path):
    call = "adapt-ann", tiny.hybrid, tiny.adapt.feats, tiny.adapt.text, tmp_path / "out.h5", "--pool"
    assert "train quickly" in asrtk(*call, "--shard", "1/2", code=2).stderr
