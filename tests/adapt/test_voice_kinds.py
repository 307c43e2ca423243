"""Kinds of voice, on counts that are drawn from known ones."""

from dataclasses import replace

import numpy as np
import toy

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.statistics import Counts, GaussianStats
from asrtk.adapt.eigenspace import EigenspaceOptions, with_kinds
from asrtk.adapt.voice_kinds import blend_kinds, learn_kinds


def two_kinds():
    """One kind favours the even Gaussians ninefold, and the other the odd ones."""
    random = np.random.default_rng(0)
    mixtures = toy.random_mixtures(random, 30)
    sizes, odd = np.diff(mixtures.codebook_start), np.arange(len(mixtures.pools[0])) % 2
    true = np.array([1 + 8 * odd, 9 - 8 * odd], float)
    true /= np.repeat(np.add.reduceat(true, mixtures.codebook_start[:-1], axis=1), sizes, axis=1)
    mixtures = mixtures.with_parameters(mixtures.pools, [true.mean(axis=0)])
    return (
        mixtures,
        true,
        [Counts.of(random.poisson(500 * true[speaker % 2]).astype(float)) for speaker in range(24)],
    )


def test_known_kinds_are_recovered():
    mixtures, true, speakers = two_kinds()
    learnt = learn_kinds(mixtures, speakers, 2) * mixtures.weights[0]
    assert min(np.abs(candidate - true).max() for candidate in (learnt, learnt[::-1])) < 0.05


def test_a_few_states_tell_the_weights_of_the_others():
    mixtures, true, speakers = two_kinds()
    heard = np.arange(mixtures.codebook_start[10])
    stats = GaussianStats(heard, 20 * true[0, heard], None, None)
    weights = blend_kinds(learn_kinds(mixtures, speakers, 2), stats).reweigh(mixtures)
    usual, unheard = mixtures.weights[0], slice(len(heard), None)
    assert np.abs(weights - true[0])[unheard].sum() < 0.3 * np.abs(usual - true[0])[unheard].sum()


def test_kinds_need_many_speakers_and_classes_and_a_continuous_model():
    mixtures, _, speakers = two_kinds()
    space, usual = Eigenspace([], None, None, None, 24), EigenspaceOptions()
    assert len(with_kinds(space, mixtures, speakers, usual).kinds) == 3
    assert with_kinds(space, mixtures, speakers[:20], usual).kinds is None
    assert with_kinds(space, mixtures, speakers, replace(usual, classes=1)).kinds is None
    tied = toy.random_mixtures(np.random.default_rng(0), 30, (3,), 2)
    assert with_kinds(space, tied, speakers, usual).kinds is None
