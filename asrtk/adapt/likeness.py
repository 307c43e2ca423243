"""Which of a speaker's tokens are the same word, by comparing them with each other and not with a model.

A model may take every "six" of an accent for "eight". But those tokens sound unlike the speaker's own
"eight", so the two groups cannot both be that word.
"""

from collections.abc import Sequence

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.frontend.speech import Speech, loud_frames

_MARGIN, _MAX_FRAMES = 3, 100  # around a token's loud frames; and of a token, to bound the time
# Chosen on the digits with the speakers' roles swapped, also with few words and uneven counts. The log of a
# distance over the usual one to the nearest token, at which two are half alike or unlike, and its softness.
_ALIKE, _UNLIKE = (0.07, 0.03), (0.34, 0.04)
_BORROWED_SHARE = 0.5  # of a like token's evidence
_MAX_BORROWED_NATS = 30.0  # nats; a token too short for a word says nothing of the others
_REPULSION = 10.0  # nats against a word whose tokens are all unlike this one
_ROUNDS = 15


def warped_distances(tokens: Sequence[np.ndarray]) -> np.ndarray:
    """Between each pair, the mean distance of frames along the best alignment in time."""
    lengths = np.array(list(map(len, tokens)))
    padded = np.array([np.pad(token, ((0, lengths.max() - len(token)), (0, 0))) for token in tokens])
    squares, distances = np.square(padded).sum(axis=2), np.zeros((len(tokens), len(tokens)))
    for index, token in enumerate(tokens[:-1]):
        later = slice(index + 1, None)
        products = np.tensordot(token, padded[later], (1, 2))
        costs = np.sqrt(
            np.maximum(squares[index, : len(token), None, None] + squares[later] - 2 * products, 0)
        )
        best = costs[0].cumsum(axis=1)
        for row in costs[1:]:
            arriving, along = best + row, row.cumsum(axis=1)
            np.minimum(arriving[:, 1:], best[:, :-1] + 2 * row[:, 1:], out=arriving[:, 1:])
            best = np.minimum.accumulate(arriving - along, axis=1) + along
        distances[index, later] = best[np.arange(len(best)), lengths[later] - 1] / (
            len(token) + lengths[later]
        )
    return distances + distances.T


def _softmax(scores: np.ndarray) -> np.ndarray:
    """Not SciPy's, whose import would slow the start of every command that opens an HMM."""
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


def _joint_shares(evidence: np.ndarray, log_distances: np.ndarray) -> np.ndarray:
    others = 1 - np.eye(len(evidence))
    nearest = log_distances.min(axis=1, where=others > 0, initial=np.inf)
    usual = (nearest + np.median(nearest)) / 2
    excess = log_distances - (usual[:, None] + usual) / 2
    alike = others * (1 - np.tanh((excess - _ALIKE[0]) / (2 * _ALIKE[1]))) / 2
    unlike = others * (1 + np.tanh((excess - _UNLIKE[0]) / (2 * _UNLIKE[1]))) / 2
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    similar_counts = np.maximum(alike.sum(axis=1, keepdims=True), 1)
    pooled = evidence + _BORROWED_SHARE * (alike @ evidence.clip(-_MAX_BORROWED_NATS)) / np.sqrt(
        similar_counts
    )
    shares = _softmax(pooled)
    for _ in range(_ROUNDS):
        strangeness = (unlike @ shares) / (others @ shares + 1)
        shares = (shares + _softmax(pooled - _REPULSION * strangeness)) / 2
    return shares


class TokenSimilarity:
    """Time and memory grow as the square of the tokens."""

    def __init__(self, model: Model, speeches: Sequence[Speech]) -> None:
        deviations = np.sqrt(
            np.concatenate([np.median(pool.variances, axis=0) for pool in model.mixtures.pools])
        )
        tokens = []
        for speech in speeches:
            loud = np.flatnonzero(loud_frames(speech, model.front_end))
            frames = model.view(speech.frames)[max(loud[0] - _MARGIN, 0) : loud[-1] + _MARGIN + 1]
            tokens.append((frames[:: -(-len(frames) // _MAX_FRAMES)] / deviations).astype(np.float32))
        self._log_distances = np.log(warped_distances(tokens) + 1e-6)

    def shares(self, evidence: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """[tokens, words] probabilities, from log evidence. Only the `counted` tokens are compared."""
        shares = _softmax(evidence)
        if np.count_nonzero(counted) > 1:
            shares[counted] = _joint_shares(evidence[counted], self._log_distances[np.ix_(counted, counted)])
        return shares
