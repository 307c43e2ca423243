"""The Gaussian kernels, on every instruction set that this processor has, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from asrtk.acoustic import _scoring
from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.model import SearchDefaults
from asrtk.acoustic.statistics import Accumulator, Posteriors, Weighting
from asrtk.language.compiling import word_loop
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder

seeds = st.integers(0, 10**6)
# Streams narrower than a vector, as wide as one, and ending in a part of one.
shapes = st.sampled_from([((3,), None), ((2, 3, 1), 3), ((5,), 1), ((2, 2), None), ((8, 19), None)])


@pytest.fixture(params=_scoring.instruction_sets(), autouse=True, scope="module")
def _instruction_set(request):
    _scoring.use_instruction_set(request.param)
    yield
    _scoring.use_instruction_set(_scoring.instruction_sets()[-1])


@given(seeds, shapes, st.integers(1, 70))
def test_state_scores_match_scipy(seed, shape, count):
    random = np.random.default_rng(seed)
    mixtures = toy.random_mixtures(random, 5, *shape)
    frames = random.normal(0, 4, (count, mixtures.dimension)).astype(np.float32)
    np.testing.assert_allclose(
        mixtures.scorer(frames).all_scores(), toy.state_scores(mixtures, frames), rtol=1e-5, atol=1e-4
    )


def test_far_frames_score_finitely():
    mixtures = toy.random_mixtures(np.random.default_rng(0), 4)
    frames = np.full((2, 3), 1e4, np.float32)
    np.testing.assert_allclose(
        mixtures.scorer(frames).all_scores(), toy.state_scores(mixtures, frames), rtol=1e-5
    )


@given(seeds, shapes, st.sampled_from(["flat", "prior"]))
def test_background_covers_the_whole_pool_whatever_was_asked_for(seed, shape, kind):
    random = np.random.default_rng(seed)
    mixtures = toy.random_mixtures(random, 5, *shape)
    frames = random.normal(0, 3, (70, mixtures.dimension)).astype(np.float32)
    expected = 0
    for pool, columns in zip(mixtures.pools, mixtures.columns, strict=True):
        shares = pool.occupancy / pool.occupancy.sum() if kind == "prior" else 1 / len(pool)
        expected += logsumexp(toy.log_densities(pool, frames[:, columns]) + np.log(shares), axis=1)
    scorer = mixtures.scorer(frames, kind)
    for _ in range(seed % 3):
        scorer.scores_along(random.integers(2, size=70).astype(np.int32))
    np.testing.assert_allclose(scorer.background(), expected, rtol=1e-5, atol=2e-3)


@given(seeds, shapes)
def test_statistics_match_a_loop_over_frames(seed, shape):
    random = np.random.default_rng(seed)
    model = toy.random_model(random, *shape)
    mixtures = model.mixtures
    frames = random.normal(0, 3, (40, mixtures.dimension)).astype(np.float32)
    times, states = (
        np.repeat(np.arange(40), 2).astype(np.int32),
        random.integers(12, size=80).astype(np.int32),
    )
    shares, weights = random.random(80).astype(np.float32), random.random(40).astype(np.float32)
    accumulator = Accumulator(model, Weighting(silence=0.5, constrained=True, constrained_silence=1))
    accumulator.add("u", frames, Posteriors(0.0, times, states, shares), weights)
    stats = accumulator.result()

    extended = np.hstack([frames, np.ones((40, 1))])
    for stream, (pool, columns) in enumerate(zip(mixtures.pools, mixtures.columns, strict=True)):
        gamma = np.zeros((40, len(pool)))
        for state in range(12):
            gaussians, scores = toy.weighted_densities(mixtures, frames, stream, state)
            state_weights = np.bincount(times, shares * (states == state), 40) * weights
            state_weights = state_weights * (1 if model.units.state_is_speech[state] else 0.5)
            gamma[:, gaussians] += state_weights[:, None] * softmax(scores, axis=1)
        gathered, x = stats.streams[stream], frames[:, columns].astype(float)
        np.testing.assert_allclose(gathered.count, gamma.sum(axis=0)[gathered.seen], atol=2e-3)
        np.testing.assert_allclose(gathered.first, (gamma.T @ x)[gathered.seen], atol=2e-2)
        np.testing.assert_allclose(gathered.second, (gamma.T @ x**2)[gathered.seen], atol=1e-1)
        assert gathered.count.sum() == pytest.approx(stats.frames, rel=1e-3)
        quadratic = np.einsum("ti,tj,tk->ijk", gamma @ (1 / pool.variances), extended, extended)
        np.testing.assert_allclose(stats.constrained.quadratic[columns], quadratic, rtol=1e-3, atol=0.1)
        linear = (gamma @ (pool.means / pool.variances)).T @ extended
        np.testing.assert_allclose(stats.constrained.linear[columns], linear, rtol=1e-3, atol=0.1)


def test_statistics_of_different_shapes_do_not_add():
    with pytest.raises(ValueError, match="do not add up"):
        toy.no_stats(2) + toy.no_stats(3)


@given(seeds, st.sampled_from([np.float32, np.float64]), st.integers(0, 300), st.sampled_from([1, 13, 50]))
def test_weighted_products_match_einsum(seed, kind, count, size):
    random = np.random.default_rng(seed)
    inputs = random.normal(size=(count, size)).astype(kind)
    weights = random.random((count, size)) * random.integers(2, size=(count, 1))
    extended, lower = np.column_stack([inputs, np.ones(count)]), np.tril_indices(size + 1)
    expected = np.einsum("tr,ti,tj->rij", weights, extended, extended, optimize=True)[:, *lower]
    products = _scoring.weighted_products(inputs, weights)
    np.testing.assert_allclose(products, expected, atol=2000 * np.finfo(kind).eps)


@given(seeds, shapes)
def test_chosen_rows_score_as_their_copies_do(seed, shape):
    random = np.random.default_rng(seed)
    mixtures = toy.random_mixtures(random, 5, *shape)
    frames = random.normal(size=(20, mixtures.dimension)).astype(np.float32)
    rows = random.integers(20, size=70, dtype=np.int32)
    expected = mixtures.scorer(frames[rows]).all_scores()
    np.testing.assert_array_equal(mixtures.scorer(frames, rows=rows).all_scores(), expected)


@pytest.mark.parametrize(("share", "tolerance"), [(1e-12, 0.002), (_scoring.SELECTED_SHARE, 0.02)])
@pytest.mark.parametrize("states", [70, 400])
def test_a_search_that_selects_gaussians_scores_as_scipy_does(monkeypatch, states, share, tolerance):
    """The tolerance is in nats a frame. The first is that of the weights' rounding."""
    monkeypatch.setattr(_scoring, "SELECTED_SHARE", share)
    random, sizes = np.random.default_rng(states), np.array([33, 75])
    owner = random.integers(2, size=states).astype(np.int32)
    weights = [np.concatenate([random.dirichlet(np.ones(size)) for size in sizes[owner]]) for _ in range(2)]
    pools = [toy.random_pool(random, sizes.sum(), dimension) for dimension in (2, 3)]
    mixtures = Mixtures(pools, weights, np.array([0, 33, 108], np.int32), owner)
    pronouncer = Pronouncer(toy.random_units(random, states, chain=True), toy.LEXICON)
    decoder = Decoder(pronouncer, word_loop(["ab", "cab"]), SearchDefaults(1, beam=1e4))
    frames = random.normal(0, 3, (45, 5)).astype(np.float32)
    exact, scorer = mixtures.scorer(frames).all_scores(), mixtures.scorer(frames, "prior")
    np.testing.assert_allclose(
        exact[:3, :3], toy.state_scores(replace(mixtures, state_codebook=owner[:3]), frames[:3]), 1e-5
    )
    expected, found = decoder.decode(toy.scorer_of(exact)).score, decoder.decode(scorer).score
    assert 1e-4 < abs(found - expected) < tolerance * len(frames)
    np.testing.assert_array_equal(scorer.all_scores(), exact)
    np.testing.assert_array_equal(scorer.background(), mixtures.scorer(frames, "prior").background())
