"""MLLR in all its forms: known transforms are recovered, and optimisers from SciPy find nothing better."""

from dataclasses import replace

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from asrtk.acoustic.statistics import Accumulator, Posteriors, RowSums, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import (
    CoordinateOptions,
    EigenspaceOptions,
    adapt_in_eigenspace,
    build_eigenspace,
    principal_directions,
)
from asrtk.adapt.mllr import FORMS, MllrOptions, Regression, adapt_mllr, free_columns, identity
from asrtk.adapt.tree import TreeOptions, grow_tree
from asrtk.adapt.weights import WeightPriors, adapt_weights
from asrtk.adaptation.steps import FeatureTransform, apply_chain
from asrtk.base.errors import AsrtkError
from asrtk.frontend.dynamics import affine
from asrtk.train.lda import mllt

seeds, forms = st.integers(0, 10**6), st.sampled_from(FORMS)
PLAIN = MllrOptions(prior_frames=0, classes=1, variance_frames=1e-6)


def mask_of(form, dimension=4, block=2):
    blocks = {
        "bias": np.zeros((dimension,) * 2),
        "diagonal": np.eye(dimension),
        "full": np.ones((dimension,) * 2),
    }
    square = blocks.get(form, np.kron(np.eye(dimension // block), np.ones((block, block))))
    return np.hstack([square, np.ones((dimension, 1))]).astype(bool)


def case(seed, form="full"):
    random = np.random.default_rng(seed)
    pool = toy.random_pool(random, 40, 4)
    matrix = identity(4) + random.normal(0, 0.15, (4, 5)) * mask_of(form)
    return random, pool, grow_tree(pool, TreeOptions(kind="kl", branches=2)), matrix


@given(seeds, forms)
def test_a_known_transform_is_recovered(seed, form):
    random, pool, tree, matrix = case(seed, form)
    scale = random.uniform(0.5, 2, 4)
    stats = toy.exact_stats(affine(pool.means, matrix), pool.variances * scale, 30)
    step, diagnostics = adapt_mllr(Regression(pool, 2), tree, stats, replace(PLAIN, form=form))
    np.testing.assert_allclose(step.matrices[0], matrix, atol=1e-6)
    np.testing.assert_allclose(step.variance_scales[0], scale, rtol=1e-6)
    assert diagnostics.gain == pytest.approx(
        stats.log_likelihood(step.move(pool)) - stats.log_likelihood(pool)
    )


@pytest.mark.parametrize("form", FORMS)
def test_the_estimate_is_the_weighted_least_squares_fit(form):
    random, pool, tree, _ = case(1)
    frames = {
        g: random.normal(pool.means[g] * 0.8 + 1, 1, (random.integers(1, 6), 4)) for g in range(0, 40, 2)
    }
    estimated = adapt_mllr(Regression(pool, 2), tree, toy.stats_of(frames), replace(PLAIN, form=form))[
        0
    ].matrices[0]
    owners, x = (
        np.concatenate([[g] * len(rows) for g, rows in frames.items()]),
        np.vstack(list(frames.values())),
    )
    for row, free in enumerate(mask_of(form)):
        design = (
            np.hstack([pool.means[owners], np.ones((len(x), 1))])[:, free]
            / pool.variances[owners, row, None] ** 0.5
        )
        change = np.linalg.lstsq(
            design, (x - pool.means[owners])[:, row] / pool.variances[owners, row] ** 0.5
        )[0]
        np.testing.assert_allclose((estimated - identity(4))[row, free], change, atol=1e-5)
        assert not (estimated - identity(4))[row, ~free].any()


def test_classes_get_transforms_of_their_own_only_with_enough_data():
    random, pool, _, matrix = case(2)
    tree = grow_tree(pool, TreeOptions(kind="kl", branches=2, depth=2))
    means = np.where((tree.node_of == 1)[:, None], affine(pool.means, matrix), pool.means + 2)
    options = replace(PLAIN, classes=8, class_frames=200)
    rich, poor = (
        adapt_mllr(Regression(pool, 2), tree, toy.exact_stats(means, pool.variances, n), options)[0]
        for n in (100, 1)
    )
    np.testing.assert_allclose(rich.move(pool).means, means, atol=1e-5)
    assert (len(rich.matrices), len(poor.matrices)) == (2, 1)


@given(seeds, forms)
def test_the_prior_keeps_a_few_frames_from_moving_much(seed, form):
    random, pool, tree, _ = case(seed)
    stats = toy.stats_of({3: random.normal(pool.means[3] + 1, 1, (2, 4))})
    moved = adapt_mllr(Regression(pool, 2), tree, stats, MllrOptions(form=form))[0].move(pool)
    assert np.abs(moved.means - pool.means).mean() < 0.2
    unmoved = adapt_mllr(Regression(pool, 2), tree, toy.no_stats(4), MllrOptions(form=form))[0].move(pool)
    np.testing.assert_allclose(unmoved.means, pool.means)


def constrained_case(seed, form, count):
    random = np.random.default_rng(seed)
    model = toy.random_model(random, (4,))
    regression, pool = ConstrainedRegression(model), model.mixtures.pools[0]
    regression.block = 2
    matrix = identity(4) + random.normal(0, 0.15, (4, 5)) * mask_of(form)
    owners = random.integers(len(pool), size=count)
    means, precisions = pool.means[owners], 1 / pool.variances[owners]
    frames = (random.normal(means, precisions**-0.5) - matrix[:, -1]) @ np.linalg.inv(matrix[:, :-1]).T

    def loss(free):
        w = identity(4)
        w[mask_of(form)] = free
        return (
            0.5 * ((affine(frames, w) - means) ** 2 * precisions).sum()
            - count * np.linalg.slogdet(w[:, :-1])[1]
        )

    return regression, RowSums.of(frames, precisions, precisions * means, count), matrix, loss


@pytest.mark.parametrize("form", FORMS)
def test_constrained_transform_undoes_a_known_distortion(form):
    regression, sums, matrix, loss = constrained_case(0, form, 20_000)
    step, diagnostics = regression.solve(sums, form, 0, sweeps=200, tolerance=1e-9)
    np.testing.assert_allclose(step.matrix, matrix, atol=0.03)
    start = identity(4)[mask_of(form)]
    assert loss(step.matrix[mask_of(form)]) == pytest.approx(minimize(loss, start).fun, abs=0.05)
    assert diagnostics.gain == pytest.approx(loss(start) - loss(step.matrix[mask_of(form)]), rel=1e-6)


@pytest.mark.parametrize("shape", [((4,), None), ((2, 2), 3)])
def test_constrained_prior_alone_gives_the_identity_and_constant_frames_stay_finite(shape):
    regression = ConstrainedRegression(toy.random_model(np.random.default_rng(0), *shape))
    nothing = RowSums.of(np.ones((1, 4)), np.zeros((1, 4)), np.zeros((1, 4)), 0)
    np.testing.assert_allclose(regression.solve(nothing)[0].matrix, identity(4), atol=1e-8)
    constant = RowSums.of(np.ones((500, 4)), np.ones((500, 4)), np.ones((500, 4)), 500)
    assert np.isfinite(regression.solve(constant)[0].matrix).all()


def test_feature_transforms_compose_in_order():
    random, _, _, first = case(0)
    second, frames = case(1)[3], random.normal(size=(5, 4))
    model = apply_chain(toy.random_model(random, (4,)), [FeatureTransform(first), FeatureTransform(second)])
    np.testing.assert_allclose(model.view(frames), affine(affine(frames, first), second))


def test_block_columns():
    assert free_columns("block", 4, 2).tolist() == [[0, 1, 4], [0, 1, 4], [2, 3, 4], [2, 3, 4]]


def test_mllt_finds_a_shared_rotation():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(4, 4))
    covariances = np.array([mixing @ np.diag(random.uniform(0.1, 5, 4)) @ mixing.T for _ in range(8)])
    rotation = mllt(covariances, np.ones(8), 100)
    for rotated in rotation @ covariances @ rotation.T:
        np.testing.assert_allclose(
            rotated / np.sqrt(np.outer(np.diag(rotated), np.diag(rotated))), np.eye(4), atol=1e-3
        )


def test_principal_directions_are_those_of_the_correlation_matrix():
    vectors = np.random.default_rng(0).normal(3, np.arange(1, 9), (6, 8))
    mean, directions, values = principal_directions(vectors, 100)
    expected_values, expected = np.linalg.eigh(np.corrcoef(vectors.T))
    assert len(values) == 5  # centred data of six speakers
    np.testing.assert_allclose(mean, vectors.mean(axis=0))
    np.testing.assert_allclose(values, expected_values[:2:-1])
    np.testing.assert_allclose(
        np.abs(directions / vectors.std(axis=0) @ expected[:, :2:-1]), np.eye(5), atol=1e-8
    )


def eigenspace_case(classes=1):
    random, pool, tree, centre = case(5)
    basis, regression = random.normal(0, 0.2, (2, 4, 5)), Regression(pool, 2)

    def speaker():
        matrix = centre + np.tensordot(random.normal(size=2), basis, 1)
        return matrix, toy.exact_stats(affine(pool.means, matrix), pool.variances, 10)

    speakers = [[speaker()[1]] for _ in range(12)]
    options = EigenspaceOptions(directions=2, classes=classes, prior_frames=0)
    return regression, tree, build_eigenspace([regression], [tree], speakers, options), *speaker()


@pytest.mark.parametrize("classes", [1, 3])
def test_eigenspace_recovers_a_whole_transform_from_two_gaussians(classes):
    regression, _, space, matrix, stats = eigenspace_case(classes)
    options = CoordinateOptions(coordinate_prior=0, smoothing="none")
    steps, _ = adapt_in_eigenspace([regression], space, [stats.where(stats.seen < 2)], options, PLAIN)
    np.testing.assert_allclose(
        steps[0].move(regression.pool).means, affine(regression.pool.means, matrix), atol=1e-3
    )


def test_eigenspace_blend_is_eq_5():
    regression, tree, space, _, _ = eigenspace_case()
    stats = toy.exact_stats(
        regression.pool.means * 1.3, regression.pool.variances, 5
    )  # 200 frames, outside the space
    alone, blended = (
        adapt_in_eigenspace(
            [regression], space, [stats], CoordinateOptions(smoothing=kind, smoothing_frames=600), PLAIN
        )[0][0]
        for kind in ("none", "blend")
    )
    plain = adapt_mllr(regression, tree, stats, PLAIN)[0]
    np.testing.assert_allclose(blended.matrices, 0.75 * alone.matrices + 0.25 * plain.matrices, atol=1e-8)


def test_too_few_speakers_span_no_eigenspace():
    regression, tree, _, _, stats = eigenspace_case()
    with pytest.raises(AsrtkError, match="at least 3 speakers"):
        build_eigenspace([regression], [tree], [[stats]] * 2, EigenspaceOptions())


@pytest.mark.parametrize("codebooks", [None, 2])
def test_weights_stay_distributions_and_follow_their_counts(codebooks):
    random = np.random.default_rng(3)
    model = toy.random_model(random, (3,), codebooks)
    mixtures, accumulator = model.mixtures, Accumulator(model, Weighting())
    times = np.arange(300, dtype=np.int32)
    accumulator.add(
        "u",
        random.normal(0, 3, (300, 3)).astype(np.float32),
        Posteriors(0, times, times * 0, np.ones(300, np.float32)),
    )
    stats = accumulator.result()
    weak, strong = (
        apply_chain(model, [adapt_weights(mixtures, stats, 0, WeightPriors(tau, tau))[0]]).mixtures.weights[0]
        for tau in (1e-6, 1e9)
    )
    np.testing.assert_allclose(np.add.reduceat(weak, mixtures.weight_start[:-1]), 1)
    np.testing.assert_allclose(strong, mixtures.weights[0], atol=1e-5)
    counts = np.bincount(stats.streams[0].seen, stats.streams[0].count, len(mixtures.pools[0]))
    first_state = slice(mixtures.weight_start[1])
    np.testing.assert_allclose(
        weak[first_state], counts[mixtures.weight_gaussians[first_state]] / 300, atol=1e-3
    )
