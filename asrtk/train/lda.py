"""LDA over spliced frames, then the rotation that suits diagonal covariances best (MLLT)."""

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.frontend.dynamics import Projection, splice
from asrtk.train.training_set import Batch, TrainingSet

_REACH = 4
_DIMENSION = 40
_MLLT_ROUNDS = 12
_SMOOTHING_FRAMES = 100  # of the pooled covariance, in each state's


def mllt(covariances: np.ndarray, counts: np.ndarray, rounds: int = _MLLT_ROUNDS) -> np.ndarray:
    """Gales's semi-tied transform for classes with these full covariances."""
    size = covariances.shape[1]
    rotation = np.eye(size)
    for _ in range(rounds):
        variances = ((rotation @ covariances) * rotation).sum(axis=2)
        inverses = np.linalg.inv(np.tensordot(counts[:, None] / variances, covariances, (0, 0)))
        for row in list(range(size)) * 5:
            cofactor = np.linalg.inv(rotation)[:, row]
            direction = inverses[row] @ cofactor
            rotation[row] = direction * np.sqrt(counts.sum() / (cofactor @ direction))
    return rotation


def _scatters(
    data: TrainingSet, states: int, columns: int, basis: np.ndarray, by_state: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Per state the sums of z = [projected frame, 1], and the sums of zzᵀ per state or overall."""
    size = len(basis) + 1

    def work(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        frames = np.ones((batch.offsets[-1], size), np.float32)
        for index, span in batch.spans():
            frames[span, :-1] = (
                splice(data.corpus.speech(index).frames[:, :columns], _REACH, _REACH) @ basis.T
            )
        first, second = np.zeros((states, size)), np.zeros((states if by_state else 1, size, size))
        edges = np.searchsorted(batch.states, np.arange(states + 1))
        for state in np.flatnonzero(np.diff(edges)):
            own = slice(edges[state], edges[state + 1])
            rows = frames.take(batch.rows[own], axis=0) * np.sqrt(batch.shares[own, None])
            scatter = rows.T @ rows
            first[state] = scatter[-1]
            second[state * by_state] += scatter
        return first, second

    parts = data.map(work)
    first, second = next(parts)
    for more_first, more_second in parts:
        first += more_first
        second += more_second
    return first, second


def estimate_projection(model: Model, data: TrainingSet) -> Projection:
    """The classes are the tied states of the standing alignment."""
    columns, states = model.front_end.cepstra.coefficients, model.emission.state_count
    width = columns * (2 * _REACH + 1)
    first, second = _scatters(data, states, columns, np.eye(width, dtype=np.float32), by_state=False)
    seen = first[:, -1] > 0
    counts, means = first[seen, -1], first[seen, :-1] / first[seen, -1:]
    mean = counts @ means / counts.sum()
    total = second[0, :-1, :-1] / counts.sum() - np.outer(mean, mean)
    between = ((means - mean).T * counts) @ (means - mean) / counts.sum()
    within = total - between + 1e-6 * np.trace(total) / width * np.eye(width)
    whitening = np.linalg.inv(np.linalg.cholesky(within))
    basis = np.linalg.eigh(whitening @ between @ whitening.T)[1][:, ::-1][:, :_DIMENSION].T @ whitening

    first, second = _scatters(data, states, columns, basis.astype(np.float32), by_state=True)
    sums = first[seen, :-1]
    scatters = second[seen, :-1, :-1] - sums[:, :, None] * sums[:, None, :] / counts[:, None, None]
    covariances = (scatters + _SMOOTHING_FRAMES * np.eye(len(basis))) / (counts + _SMOOTHING_FRAMES)[
        :, None, None
    ]
    matrix = mllt(covariances, counts) @ basis
    return Projection(columns, _REACH, _REACH, np.hstack([matrix, -matrix @ mean[:, None]]))
