"""Kernel MAP against the conditional of a joint Gaussian."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import error_rate
from toy import exact_stats, no_stats, random_model, stats_of

from asrtk.adapt import learners
from asrtk.adapt.chain import Adapter
from asrtk.adapt.kernel import KernelMap, KernelPrior
from asrtk.engines.opening import open_model
from asrtk.store.model_aids import trees_for
from asrtk.store.speaker_files import StatsFile


@given(st.integers(0, 999))
def test_the_shifts_are_the_posterior_mean(seed):
    random, prior = np.random.default_rng(seed), KernelPrior()
    model = random_model(random)
    pool, kernel = model.mixtures.pools[0], KernelMap(model, 0)
    seen = np.sort(random.choice(len(pool), 5, replace=False))
    frames = {
        gaussian: random.normal(pool.means[gaussian] + 1, 1, (random.integers(1, 9), 3)) for gaussian in seen
    }
    # In information form, which the code does not use.
    precision = np.linalg.inv(kernel.covariance(slice(None), np.arange(len(pool)), prior).astype(float))
    evidence = np.zeros(pool.means.shape)
    for gaussian, rows in frames.items():
        weight = 1 / (prior.noise / len(rows) + prior.context)
        precision[gaussian, gaussian] += weight
        evidence[gaussian] = (
            weight * (rows.mean(axis=0) - pool.means[gaussian]) / np.sqrt(pool.variances[gaussian])
        )
    shifts = kernel(model, stats_of(frames), prior).shifts
    np.testing.assert_allclose(shifts, np.linalg.solve(precision, evidence), atol=2e-3)


def test_no_speech_moves_nothing_and_endless_speech_gives_its_own_means():
    model = random_model(np.random.default_rng(0))
    pool, kernel = model.mixtures.pools[0], KernelMap(model, 0)
    assert not kernel(model, no_stats(3), KernelPrior()).shifts.any()
    step = kernel(model, exact_stats(pool.means + 0.5, pool.variances, 1e6), KernelPrior(context=0))
    np.testing.assert_allclose(step.move(pool).means, pool.means + 0.5, atol=0.02)


@pytest.mark.parametrize("has_eigenspace", [False, True])
def test_the_plan_for_large_models_lowers_the_error(asrtk, tiny, tmp_path, monkeypatch, has_eigenspace):
    monkeypatch.setattr(learners, "_SMALL_MODEL", 0)
    model, out, hyp = tiny.phone_model, tmp_path / "me.h5", tmp_path / "hyp"
    options = ("--eigenspace", tiny.eigenspace) * has_eigenspace
    assert (
        "kernel"
        in asrtk("adapt", model, tiny.adapt.data, out, "--no-count-words", "--verbose", *options).stderr
    )
    before = error_rate(asrtk, model, tiny.test, hyp)
    assert error_rate(asrtk, model, tiny.test, hyp, "--adaptation", out) < 0.7 * before


def test_the_plan_for_large_models_scales_variances_only_from_ample_speech(tiny):
    model, plan = open_model(tiny.phone_model), learners._LARGE_MODEL_PLAN
    file = StatsFile(tiny.stats, model)
    stats, adapter = file[file.speakers[0]], Adapter(model, trees_for(model, None))
    for surplus, is_scaled in (1, False), (-1, True):
        steps = adapter.estimate(stats, replace(plan, variances_from=stats.speech_frames + surplus))
        assert (steps[0].variance_scales != 1).any() == is_scaled
