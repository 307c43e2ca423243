"""SMAP against the paper's equations, worked from frames, and the tree below it."""

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st

from asrtk.acoustic.mixtures import GaussianPool
from asrtk.adapt.smap import SmapOptions, adapt_smap
from asrtk.adapt.tree import TreeOptions, _Distances, build_trees, grow_tree, kl_kmeans

seeds = st.integers(0, 10**6)
TREE = TreeOptions(kind="kl", branches=2, smallest=2)


def case(seed):
    random = np.random.default_rng(seed)
    pool = toy.random_pool(random, 14, 3)
    frames = {
        g: random.normal(pool.means[g] + 1, 1.5, (random.integers(1, 9), 3))
        for g in random.choice(14, 6, False)
    }
    return pool, grow_tree(pool, TREE), frames


def ancestry(tree, gaussian):
    nodes = [tree.node_of[gaussian]]
    while nodes[0]:
        nodes.insert(0, tree.parent[nodes[0]])
    return nodes


def normalised_by_level(pool, tree, frames, gaussian):
    """Eq. 1's y for all frames below each node from the root down to the Gaussian."""
    groups = [[g for g in frames if node in ancestry(tree, g)] for node in ancestry(tree, gaussian)]
    groups.append([gaussian] if gaussian in frames else [])
    return [
        np.vstack(
            [np.zeros((0, 3)), *((frames[g] - pool.means[g]) / pool.variances[g] ** 0.5 for g in group)]
        )
        for group in groups
    ]


@given(seeds, st.floats(0.5, 50), st.sampled_from([1, 0.5, 10]), st.none() | st.integers(1, 5))
def test_means_follow_the_closed_form_of_eqs_12_and_13(seed, tau, growth, last):
    pool, tree, frames = case(seed)
    options = SmapOptions(tau=tau, variances=False, tau_growth=growth, levels=last)
    moved = adapt_smap(pool, tree, toy.stats_of(frames), options)[0].move(pool)
    for gaussian in range(14):
        levels = normalised_by_level(pool, tree, frames, gaussian)[:last]
        taus = tau * float(growth) ** np.arange(len(levels))
        shift = sum(
            y.mean(axis=0)
            * len(y)
            / (len(y) + taus[j])
            * np.prod([taus[i] / (len(levels[i]) + taus[i]) for i in range(j + 1, len(levels))])
            for j, y in enumerate(levels)
            if len(y)
        )
        np.testing.assert_allclose(
            moved.means[gaussian], pool.means[gaussian] + pool.variances[gaussian] ** 0.5 * shift, atol=1e-5
        )
    np.testing.assert_array_equal(moved.variances, pool.variances)


@given(seeds, st.floats(0.5, 50), st.floats(1, 100))
def test_variances_follow_eq_10_as_printed(seed, tau, xi):
    pool, tree, frames = case(seed)
    stats = toy.stats_of(frames)
    step, diagnostics = adapt_smap(pool, tree, stats, SmapOptions(tau=tau, xi=xi))
    moved = step.move(pool)
    for gaussian in range(14):
        nu, eta = 0, 1
        for y in filter(len, normalised_by_level(pool, tree, frames, gaussian)):
            count = len(y)
            eta = (
                xi * eta + count * y.var(axis=0) + tau * count / (tau + count) * (y.mean(axis=0) - nu) ** 2
            ) / (xi + count)
            nu = (count * y.mean(axis=0) + tau * nu) / (count + tau)
        np.testing.assert_allclose(moved.variances[gaussian], eta * pool.variances[gaussian], rtol=1e-5)
    assert diagnostics.gain == pytest.approx(
        stats.log_likelihood(moved) - stats.log_likelihood(pool), abs=1e-3
    )


def test_no_data_leaves_the_model_as_it_was():
    pool, tree, _ = case(0)
    moved = adapt_smap(pool, tree, toy.no_stats(3), SmapOptions())[0].move(pool)
    np.testing.assert_array_equal(moved.means, pool.means)
    np.testing.assert_array_equal(moved.variances, pool.variances)


def test_endless_data_gives_the_maximum_likelihood_estimate():
    pool, tree, _ = case(0)
    truth = toy.random_pool(np.random.default_rng(9), 14, 3)
    moved = adapt_smap(pool, tree, toy.exact_stats(truth.means, truth.variances, 1e10), SmapOptions())[
        0
    ].move(pool)
    np.testing.assert_allclose(moved.means, truth.means, atol=1e-4)
    np.testing.assert_allclose(moved.variances, truth.variances, rtol=1e-4)


def test_plain_map_is_the_textbook_mean_and_moves_only_what_it_saw():
    pool, tree, frames = case(1)
    moved = adapt_smap(pool, tree, toy.stats_of(frames), SmapOptions(method="map", tau=7))[0].move(pool)
    for gaussian, prior in enumerate(pool.means):
        observed = frames.get(gaussian, np.zeros((0, 3)))
        np.testing.assert_allclose(
            moved.means[gaussian], (7 * prior + observed.sum(axis=0)) / (7 + len(observed)), atol=1e-5
        )


def test_frozen_gaussians_neither_move_nor_teach():
    pool, tree, frames = case(2)
    frozen = np.arange(14) == min(frames)
    pool = GaussianPool(pool.means, pool.variances, pool.occupancy, frozen)
    others = {g: x for g, x in frames.items() if g != min(frames)}
    with_it, without = (
        adapt_smap(pool, tree, toy.stats_of(sample), SmapOptions())[0].move(pool)
        for sample in (frames, others)
    )
    np.testing.assert_array_equal(with_it.means, without.means)
    np.testing.assert_array_equal(with_it.means[frozen], pool.means[frozen])


def test_distance_is_the_symmetric_kullback_leibler_divergence():
    p, q = (toy.random_pool(np.random.default_rng(seed), 4, 3) for seed in (0, 1))
    gap, vp, vq = p.means[:, None] - q.means, p.variances[:, None], q.variances
    divergence = 0.5 * (
        np.log(vq / vp) + (vp + gap**2) / vq - 1 + np.log(vp / vq) + (vq + gap**2) / vp - 1
    ).sum(axis=2)
    np.testing.assert_allclose(_Distances(p.means, p.variances).to(q.means, q.variances) / 2 - 3, divergence)


def test_clustering_finds_separate_groups():
    random = np.random.default_rng(0)
    truth = random.integers(3, size=60)
    labels = kl_kmeans(
        np.array([[0, 0], [20, 5], [45, -9]])[truth] + random.normal(size=(60, 2)), np.ones((60, 2)), 3
    )
    assert len(set(zip(truth, labels, strict=True))) == len(set(labels)) == 3


@given(seeds, st.integers(2, 4), st.none() | st.integers(1, 4))
def test_tree_has_its_shape_and_its_sums_add_up(seed, branches, depth):
    pool = toy.random_pool(np.random.default_rng(seed), 50, 2)
    tree = grow_tree(pool, TreeOptions(kind="kl", branches=branches, depth=depth, smallest=3))
    assert len(tree.levels) <= (depth or 50)
    assert np.bincount(tree.parent[1:], minlength=1).max() <= branches
    expected = [sum(node in ancestry(tree, g) for g in range(50)) for node in range(len(tree))]
    assert tree.sums(np.arange(50), np.ones((50, 1)))[:, 0].tolist() == expected


def test_identical_gaussians_still_make_a_tree():
    tree = grow_tree(GaussianPool(np.zeros((30, 2)), np.ones((30, 2)), np.ones(30)), TREE)
    assert tree.sums(np.arange(30), np.ones((30, 1)))[0, 0] == 30


def test_a_phone_tree_keeps_each_phone_under_one_node():
    model = toy.random_model(np.random.default_rng(4))
    tree = build_trees(model, TreeOptions(kind="phones"))[0]
    phones = np.repeat(model.units.state_phones, np.diff(model.mixtures.codebook_start))
    members = tree.sums(np.arange(len(phones)), np.eye(4)[phones])
    for phone in set(phones):
        assert (members == np.eye(4)[phone] * np.count_nonzero(phones == phone)).all(axis=1).any()
