"""The compiled loops against plain NumPy."""

import numpy as np
import pytest

from asrtk.acoustic._loops import expected_counts, merged_places, moments_by, scaled_weights, sum_by
from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.adapt._smap import mismatches

SEEDS = range(20)


def random_mixtures(random, dtype):
    sizes = random.integers(1, 20, 4)
    count, codebooks = sizes.sum(), random.integers(4, size=9).astype(np.int32)
    pool = GaussianPool(np.zeros((count, 2)), np.ones((count, 2)), np.ones(count))
    weights = np.concatenate([random.dirichlet(np.ones(sizes[codebook])) for codebook in codebooks])
    return Mixtures([pool], [weights.astype(dtype)], np.append(0, sizes.cumsum()).astype(np.int32), codebooks)


@pytest.mark.parametrize("seed", SEEDS)
def test_sums_by_group_are_products_with_an_indicator_matrix(seed):
    random = np.random.default_rng(seed)
    frames = random.normal(size=(30, 6)).astype(np.float32)[:, ::2]
    rows, groups, shares = random.integers(30, size=seed), random.integers(5, size=seed), random.random(seed)
    members, chosen = np.eye(5)[groups].T, frames[rows].astype(float)
    np.testing.assert_allclose(sum_by(groups, chosen, 5), members @ chosen, atol=1e-12)
    terms = np.hstack([np.ones((seed, 1)), chosen, chosen**2])
    np.testing.assert_allclose(moments_by(groups, frames, rows, 5), members @ terms, atol=1e-12)
    np.testing.assert_allclose(
        moments_by(groups, frames, rows, 5, shares), members * shares @ terms, atol=1e-12
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_merging_finds_the_union_and_each_entry_in_it(seed):
    random = np.random.default_rng(seed)
    sides = [np.flatnonzero(random.random(12) < share).astype(np.int32) for share in (seed % 4 / 3, 0.4)]
    union, *places = merged_places(*sides)
    assert union.dtype == np.int32
    assert union.tolist() == sorted({*sides[0], *sides[1]})
    assert [union[at].tolist() for at in places] == [side.tolist() for side in sides]


@pytest.mark.parametrize("seed", SEEDS)
def test_weights_are_scaled_and_counted_state_by_state(seed):
    random = np.random.default_rng(seed)
    mixtures = random_mixtures(random, np.float32 if seed % 2 else np.float64)
    (weights,), gaussians = mixtures.weights, mixtures.weight_gaussians
    states = np.repeat(np.arange(9), np.diff(mixtures.weight_start))
    factors, totals = 0.1 + random.random(len(mixtures.pools[0]), np.float32), random.random(9)
    products = weights * factors[gaussians]
    np.testing.assert_allclose(
        scaled_weights(mixtures, weights, factors, totals),
        products * (totals / np.bincount(states, products))[states],
        rtol=1e-5,
    )
    np.testing.assert_allclose(
        expected_counts(mixtures, weights, totals),
        np.bincount(gaussians, weights * totals[states], len(factors)),
    )
    some = np.flatnonzero(random.random(len(weights)) < seed / 20).astype(np.int32)
    assert mixtures.states_of(some).tolist() == states[some].tolist()


def test_indices_outside_the_arrays_are_refused():
    values, mixtures = np.ones((2, 3)), random_mixtures(np.random.default_rng(0), np.float32)
    for call in (
        lambda: sum_by(np.array([0, 2]), values, 2),
        lambda: sum_by(np.array([0]), values, 2),
        lambda: moments_by(np.array([0]), values, np.array([2]), 1),
        lambda: scaled_weights(mixtures, mixtures.weights[0], np.ones(1, np.float32), np.ones(9)),
        lambda: expected_counts(mixtures, mixtures.weights[0][1:], np.ones(9)),
        lambda: mismatches(values, np.array([1, 0], np.int32), np.ones(2), np.ones(2)),
    ):
        with pytest.raises(ValueError, match="needs|not those"):
            call()
