"""A hybrid's network trained in shards, whose weights are averaged."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import facts
from tiny import SMALL_NETWORK

from asrtk.base.batch import Shard
from asrtk.engines.opening import open_model
from asrtk.store.hdf5 import Reader
from asrtk.store.network_progress import NetworkProgressFile
from asrtk.train.ann import NOT_TAUGHT
from asrtk.train.ann_passes import share_of_epoch
from asrtk.workflows.inputs import open_corpus

SHARDS = 2


@pytest.fixture(scope="module")
def passes(tiny, tmp_path_factory):
    """The folder of a whole training, in which one utterance has no transcript that fits it."""
    folder, asrtk, feats = tmp_path_factory.mktemp("passes"), tiny.asrtk, tiny.train.feats
    first, *others = tiny.train.text.read_text().splitlines()
    (folder / "text").write_text("\n".join([first + " seven" * 200, *others]))
    options = *SMALL_NETWORK, "--round-frames", 6000
    asrtk("plan-ann", tiny.phone_model, feats, folder / "text", plan := folder / "0.h5", *options)
    for done in range(facts(asrtk, plan)["passes_left"]):
        state, sums = folder / f"{done}.h5", folder / f"{done}.sums.h5"
        shards = [folder / f"{done}.{number}.h5" for number in range(1, SHARDS + 1)]
        for number, out in enumerate(shards, 1):
            asrtk("accumulate-hmm", plan, state, feats, out, "--shard", f"{number}/{SHARDS}", "--jobs", 1)
        asrtk("merge", *reversed(shards), sums)
        log = asrtk("advance-hmm", state, sums, folder / f"{done + 1}.h5").stderr
    (folder / f"{done + 1}.h5").rename(folder / "hybrid.h5")
    (folder / "log").write_text(log)
    return folder


def test_a_round_gives_the_mean_of_the_tasks_weights_by_their_frames(passes):
    before, after = (NetworkProgressFile(passes / f"{done}.h5").progress for done in (1, 2))
    tasks = [Reader(passes / f"1.{number}.h5", "sums", {}).get("sums") for number in range(1, SHARDS + 1)]
    frames = [task["frames"] for task in tasks]
    weights = [task["arrays"]["array0"] / task["frames"] for task in tasks]
    assert before.plan.rounds == 2 and 0.4 < sum(frames) / before.state.lengths.sum() < 0.6
    assert np.abs(weights[0] - weights[1]).mean() > 1e-3
    np.testing.assert_allclose(after.state.network.weights[0], np.average(weights, 0, frames), atol=1e-6)


def test_shards_learn_as_much_as_one_task(tiny, passes):
    state = NetworkProgressFile(passes / "1.h5").progress.state
    sharded, whole = open_model(passes / "hybrid.h5"), open_model(tiny.hybrid)
    corpus = open_corpus(tiny.train.feats, whole, False)

    def loss(network):
        picked = (
            network.log_posteriors(network.inputs(whole.view(corpus.speech(index).frames)))[
                np.arange(len(states)), states
            ]
            for index, states in state.labels.items()
        )
        return -np.concatenate(list(picked)).mean()

    gains = [loss(state.network) - loss(model.network) for model in (sharded, whole)]
    assert gains[0] > 0.85 * gains[1] > 0
    assert sharded.search == whole.search
    assert sharded.rejection_thresholds.keys() == whole.rejection_thresholds.keys()
    assert "the model; 1 skipped" in (passes / "log").read_text()


def test_files_of_another_pass_or_training_are_refused(asrtk, tiny, passes, tmp_path):
    def error(*call):
        return asrtk(*call, tmp_path / "out.h5", code=1).stderr

    plan, state, feats = passes / "0.h5", passes / "1.h5", tiny.train.feats
    assert "not of pass 2" in error("advance-hmm", state, passes / "2.sums.h5")
    assert "asrtk merge" in error("advance-hmm", state, passes / "1.1.h5")
    assert "not the features" in error("accumulate-hmm", plan, state, tiny.adapt.feats)
    assert "PLAN is the file from plan-ann" in error("accumulate-hmm", state, plan, feats)
    assert "another training" in error("accumulate-hmm", tiny.plan, state, feats)
    assert "of a network" in error("accumulate-hmm", plan, tiny.plan, feats)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=20), st.integers(1, 20), st.integers(1, 5))
def test_the_tasks_and_rounds_of_an_epoch_take_each_frame_once(lengths, rounds, tasks):
    taught = {index: np.arange(length) for index, length in enumerate(lengths)}
    taken = [
        (index, int(state))
        for number in range(1, rounds + 1)
        for task in range(1, tasks + 1)
        for index, states in share_of_epoch(
            taught, list(taught), Shard(number, rounds), Shard(task, tasks)
        ).items()
        for state in states[states != NOT_TAUGHT]
    ]
    assert sorted(taken) == [
        (index, state) for index, length in enumerate(lengths) for state in range(length)
    ]


def test_a_task_takes_a_few_frames_of_many_utterances():
    taught = {index: np.arange(80) for index in range(64)}
    share = share_of_epoch(taught, list(taught), Shard(3, 8), Shard(2, 4))
    assert [np.count_nonzero(states != NOT_TAUGHT) for states in share.values()] == [10] * 16
