"""Small random models, and plain NumPy twins of the compiled kernels."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from asrtk.acoustic._scoring import MatrixScorer
from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.acoustic.model import Lazy, Model
from asrtk.acoustic.statistics import GaussianStats
from asrtk.acoustic.units import ContextMap, Units, pad_topologies
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.language.lexicon import Lexicon

PHONES = ["SIL", "a", "b", "c"]
LEXICON = Lexicon(
    {
        "a": {("a",): 1.0},
        "ab": {("a", "b"): 1.0},
        "abc": {("a", "b", "c"): 1.0, ("a", "c"): 0.5},
        "cab": {("c", "a", "b"): 1.0},
        "twin": {("a", "b"): 1.0},
    }
)


def random_pool(random, count, dimension):
    shape = (count, dimension)
    return GaussianPool(
        random.normal(0, 3, shape), random.uniform(0.3, 2, shape), random.uniform(5, 50, count)
    )


def random_mixtures(random, states, dimensions=(3,), codebooks=None):
    sizes = random.integers(1, 10, codebooks or states)
    owner = random.integers(codebooks, size=states) if codebooks else np.arange(states)
    weights = [np.concatenate([random.dirichlet(np.ones(sizes[c])) for c in owner]) for _ in dimensions]
    pools = [random_pool(random, sizes.sum(), dimension) for dimension in dimensions]
    return Mixtures(pools, weights, np.append(0, np.cumsum(sizes)).astype(np.int32), owner.astype(np.int32))


def random_topology(random, size, chain):
    """Unless it is a chain, it has skips, backward moves and several entries and exits."""
    allowed = np.eye(size + 1) + np.eye(size + 1, k=1)
    allowed[size, 0] = 1
    if not chain:
        allowed += random.random(allowed.shape) < 0.4
    allowed[size, size] = 0
    matrix = (allowed > 0) * random.uniform(0.2, 1, allowed.shape)
    return matrix / matrix.sum(axis=1, keepdims=True)


def random_units(random, states=12, chain=False):
    """Triphones with two units to choose from for each phone, by position and both neighbours."""
    sizes = random.integers(1, 4, len(PHONES))
    topologies = pad_topologies([random_topology(random, size, chain) for size in sizes])
    topology = np.repeat(np.arange(len(PHONES)), 2).astype(np.int32)
    table = random.integers(states, size=(len(topology), sizes.max()))
    table[np.arange(sizes.max()) >= sizes[topology][:, None]] = -1
    contexts = ContextMap.from_function(
        4, lambda _, phone: 2 * phone + random.integers(2, size=(4, 4)) * (phone > 0)
    )
    return Units(PHONES, [0], contexts, topologies, topology, table.astype(np.int32))


def random_model(random, dimensions=(3,), codebooks=None):
    front_end = FrontEnd(Cepstra(coefficients=sum(dimensions)), "none", 0)
    return Model(
        front_end, random_units(random), random_mixtures(random, 12, dimensions, codebooks), Lazy.of(LEXICON)
    )


def scorer_of(scores):
    return MatrixScorer(lambda start, stop: scores[start:stop], *scores.shape)


def log_densities(pool, frames):
    """[frames, Gaussians]"""
    return norm.logpdf(frames[:, None, :], pool.means, np.sqrt(pool.variances)).sum(axis=2)


def weighted_densities(mixtures, frames, stream, state):
    """The state's Gaussians, and log(weight * density) for each frame and each of them."""
    of_state = slice(mixtures.weight_start[state], mixtures.weight_start[state + 1])
    gaussians = mixtures.weight_gaussians[of_state]
    densities = log_densities(mixtures.pools[stream], frames[:, mixtures.columns[stream]])
    return gaussians, densities[:, gaussians] + np.log(mixtures.weights[stream][of_state])


def state_scores(mixtures, frames):
    streams, states = range(len(mixtures.pools)), range(mixtures.state_count)
    return np.array(
        [
            sum(logsumexp(weighted_densities(mixtures, frames, s, state)[1], axis=1) for s in streams)
            for state in states
        ]
    ).T


def dense_hmm(graph, units):
    """A transcript's graph as (tied state per node, start, moves, end), in logs. Parallel arcs stay apart."""
    with np.errstate(divide="ignore"):
        matrices = np.log(units.transitions)[units.topology[graph.places[0]]]
    nodes = [
        (p, i) for p, unit in enumerate(graph.places[0]) for i in np.flatnonzero(units.states[unit] >= 0)
    ]
    links = {tuple(link): score for link, score in zip(graph.links.T.tolist(), graph.scores, strict=True)}
    start = np.array([links.get((-1, p), -np.inf) + matrices[p, -1, i] for p, i in nodes])
    end = np.array([links.get((p, -1), -np.inf) + matrices[p, i, -1] for p, i in nodes])
    within = [[matrices[p, i, j] if p == q else -np.inf for q, j in nodes] for p, i in nodes]
    across = [
        [links.get((p, q), -np.inf) + matrices[p, i, -1] + matrices[q, -1, j] for q, j in nodes]
        for p, i in nodes
    ]
    return (
        np.array([units.states[graph.places[0, p], i] for p, i in nodes]),
        start,
        np.array([within, across]),
        end,
    )


def viterbi_score(graph, units, scores):
    states, best, moves, end = dense_hmm(graph, units)
    best = best + scores[0, states]
    for row in scores[1:]:
        best = (best[:, None] + moves.max(axis=0)).max(axis=0) + row[states]
    return (best + end).max()


def stats_of(frames_by_gaussian):
    """From a dict of each Gaussian's frames."""
    seen = sorted(frames_by_gaussian)
    rows = [frames_by_gaussian[g] for g in seen]
    sums = [np.array([f(x) for x in rows], float) for f in (len, lambda x: x.sum(0), lambda x: (x**2).sum(0))]
    return GaussianStats(np.array(seen, np.int32), *sums)


def exact_stats(means, variances, count):
    """What endless frames from these Gaussians would average to, scaled to `count` frames each."""
    return GaussianStats(
        np.arange(len(means), dtype=np.int32),
        np.full(len(means), float(count)),
        count * means,
        count * (variances + means**2),
    )


def no_stats(dimension):
    return GaussianStats(
        np.zeros(0, np.int32), np.zeros(0), np.zeros((0, dimension)), np.zeros((0, dimension))
    )
