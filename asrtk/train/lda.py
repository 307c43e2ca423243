"""LDA over spliced frames, then the rotation that suits diagonal covariances best (MLLT)."""

import numpy as np

from asrtk.frontend.dynamics import Projection, splice
from asrtk.train.batch import TrainingBatch
from asrtk.train.progress import Progress, Sums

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


def scatters(batch: TrainingBatch, progress: Progress, basis: np.ndarray | None) -> Sums:
    """Per state the sums of z = [spliced frame, 1], and of zzᵀ overall; given a basis, per state in it."""
    model, alignment, by_state = progress.now.model, batch.alignment(progress), basis is not None
    columns, states = model.front_end.cepstra.coefficients, model.emission.state_count
    size = 1 + (columns * (2 * _REACH + 1) if basis is None else len(basis))
    frames = np.empty((batch.offsets[-1], size), np.float32)
    plain = batch.projected(progress.now)
    for _, _, span in batch.aligned_spans(progress):
        spliced = splice(plain[span, :columns], _REACH, _REACH)
        frames[span, :-1] = spliced if basis is None else spliced @ basis.T.astype(np.float32)
        frames[span, -1] = 1
    first, second = np.zeros((states, size)), np.zeros((states if by_state else 1, size, size))
    edges = np.searchsorted(alignment.states, np.arange(states + 1))
    for state in np.flatnonzero(np.diff(edges)):
        state_rows = slice(edges[state], edges[state + 1])
        rows = frames.take(alignment.rows[state_rows], axis=0) * np.sqrt(alignment.shares[state_rows, None])
        scatter = rows.T @ rows
        first[state] = scatter[-1]
        second[state * by_state] += scatter
    return {"first": first, "second": second}


def discriminants(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis that tells the states apart best, and the mean of the spliced frames."""
    seen, width = first[:, -1] > 0, first.shape[1] - 1
    counts, means = first[seen, -1], first[seen, :-1] / first[seen, -1:]
    mean = counts @ means / counts.sum()
    total = second[0, :-1, :-1] / counts.sum() - np.outer(mean, mean)
    between = ((means - mean).T * counts) @ (means - mean) / counts.sum()
    within = total - between + 1e-6 * np.trace(total) / width * np.eye(width)
    whitening = np.linalg.inv(np.linalg.cholesky(within))
    basis = np.linalg.eigh(whitening @ between @ whitening.T)[1][:, ::-1][:, :_DIMENSION].T @ whitening
    # An eigenvector's sign is arbitrary, and would follow the rounding.
    return basis * np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None], mean


def rotated(basis: np.ndarray, mean: np.ndarray, first: np.ndarray, second: np.ndarray) -> Projection:
    seen = first[:, -1] > 0
    counts, sums = first[seen, -1], first[seen, :-1]
    within = second[seen, :-1, :-1] - sums[:, :, None] * sums[:, None, :] / counts[:, None, None]
    covariances = (within + _SMOOTHING_FRAMES * np.eye(len(basis))) / (counts + _SMOOTHING_FRAMES)[
        :, None, None
    ]
    matrix = mllt(covariances, counts) @ basis
    return Projection(
        len(mean) // (2 * _REACH + 1), _REACH, _REACH, np.hstack([matrix, -matrix @ mean[:, None]])
    )
