"""Gaussian training, on synthetic digits and on closed forms."""

import os
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import error_rate, facts, lines_by_id
from toy import random_mixtures

from asrtk.train.options import Amount, TrainOptions
from asrtk.train.reestimate import split_mixtures
from asrtk.workflows.run import Run
from asrtk.workflows.train_hmm import Planned


def trained(tiny, jobs=1, lexicon=None, initial=None, **options):
    planned = Planned.of(tiny.train.feats, tiny.train.text, TrainOptions(**options), lexicon, initial)
    model, progress = planned.train(tiny.folder / f"trained{os.getpid()}.h5", Run(jobs))
    return model, progress.notes["history"]


@pytest.mark.parametrize("model", ["word_model", "phone_model"])
def test_likelihood_never_falls_while_the_size_stays(tiny, model):
    _, history = trained(tiny, initial=getattr(tiny, model), passes=6)
    likelihoods = [likelihood for _, _, likelihood in history]
    assert len(likelihoods) == 6
    assert all(later > earlier - 1e-3 for earlier, later in pairwise(likelihoods))


def test_likelihood_rises_from_the_flat_start_to_the_end(tiny):
    model, history = trained(tiny)
    likelihoods = [likelihood for _, _, likelihood in history]
    assert all(later > earlier - 1e-3 for earlier, later in pairwise(likelihoods))
    assert likelihoods[-1] > likelihoods[0] + 3
    assert model.faults() is None


def test_the_number_of_jobs_changes_no_parameter(tiny):
    lexicon = tiny.lexicon
    assert trained(tiny, 1, lexicon)[0].fingerprint == trained(tiny, 3, lexicon)[0].fingerprint


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--context", "mono"], {"emission": "continuous", "lda": False}),
        (["--emission", "semi"], {"emission": "semi", "codebooks": 1}),
        (["--lda"], {"lda": True}),
        (["--sat"], {"speaker_adaptive": True, "eigenspace_speakers": None}),
        (["--eigenspace"], {"eigenspace_speakers": 4}),
    ],
)
def test_each_kind_of_phone_model_learns_its_training_speech(asrtk, tiny, tmp_path, options, expected):
    model = tmp_path / "model.h5"
    asrtk("train-hmm", tiny.train.feats, tiny.train.text, model, "--lexicon", tiny.lexicon, *options)
    assert expected.items() <= facts(asrtk, model).items()
    assert error_rate(asrtk, model, tiny.train, tmp_path / "hyp") < 10
    assert error_rate(asrtk, model, tiny.train, tmp_path / "hyp", "--self-adapt", "speaker") < 10


def test_triphones_grow_from_monophones_given_as_the_start(asrtk, tiny, tmp_path):
    mono, tri, inputs = tmp_path / "mono.h5", tmp_path / "tri.h5", (tiny.train.feats, tiny.train.text)
    asrtk("train-hmm", *inputs, mono, "--lexicon", tiny.lexicon, "--context", "mono")
    asrtk("train-hmm", *inputs, tri, "--init", mono, "--context", "tri", "--states", 90)
    assert facts(asrtk, mono)["states"] < facts(asrtk, tri)["states"] <= 90
    refused = asrtk("train-hmm", *inputs, mono, "--init", tri, "--context", "mono", code=1)
    assert "contradicts" in refused.stderr


def test_alignment_finds_the_true_word_times(asrtk, tiny, tmp_path):
    asrtk("align", tiny.phone_model, tiny.train.feats, tiny.train.text, tmp_path / "ctm")
    rows = [line.split() for line in (tmp_path / "ctm").read_text().splitlines()]
    true = [times for name in lines_by_id(tiny.train.text) for times in tiny.train.times[name]]
    assert [row[4] for row in rows] == [word for word, _, _ in true]
    misses = [abs(float(row[2]) - start) for row, (_, start, _) in zip(rows, true, strict=True)]
    assert np.median(misses) < 0.05


@given(st.integers(0, 1000))
def test_splitting_keeps_each_states_weight_and_mean(seed):
    before = random_mixtures(np.random.default_rng(seed), 5)
    before = replace(before, pools=[replace(before.pools[0], occupancy=before.pools[0].occupancy * 100)])
    after = split_mixtures(before, len(before.pools[0]) + 6)

    def by_state(mixtures):
        weights, starts = mixtures.weights[0], mixtures.codebook_start[:-1]
        return np.add.reduceat(np.column_stack([weights, weights[:, None] * mixtures.pools[0].means]), starts)

    assert len(after.pools[0]) > len(before.pools[0])
    np.testing.assert_allclose(by_state(after), by_state(before), atol=1e-5)


@given(st.integers(1000, 10**9), st.integers(1, 10**4))
def test_sizes_follow_the_data_and_leave_each_gaussian_enough_frames(frames, speakers):
    small, large = Amount(frames, speakers, 40), Amount(4 * frames, speakers, 40)
    assert large.gaussians > small.gaussians and large.tied_states > small.tied_states
    assert frames / small.gaussians > 90


@pytest.mark.parametrize(("common", "rare"), [("too", "two"), ("two", "too")])
def test_of_two_words_that_sound_alike_the_commoner_is_recognised(asrtk, tiny, tmp_path, common, rare):
    lexicon, text, model = (tmp_path / name for name in ("lexicon.txt", "text", "model.h5"))
    lexicon.write_text(tiny.lexicon.read_text() + "too T UW\n")
    text.write_text(tiny.train.text.read_text().replace("two", common).replace(common, rare, 3))
    asrtk("train-hmm", tiny.train.feats, text, model, "--lexicon", lexicon, "--context", "mono")
    heard = asrtk("decode", model, tiny.train.feats, "-").stdout.split()
    assert common in heard
    assert rare not in heard
