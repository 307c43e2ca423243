"""asrtk's front end run backwards: from a model's frames to statics, and from statics to mel bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from asrtk.frontend.dynamics import with_derivatives
from asrtk.frontend.presets import band_centres, plan_for
from asrtk.frontend.settings import Cepstra, FrontEnd

_TOP_OF_NARROW_BAND = 3900.0  # Hz
_MOSTLY_INSIDE = 0.5  # of a direction's length, inside the empty bands
_REACH = 8  # frames; no derivative or splice of ours looks further


def _log_total(bands: np.ndarray) -> np.ndarray:
    top = bands.max(axis=-1, keepdims=True)
    return top + np.log(np.exp(bands - top).sum(axis=-1, keepdims=True))


class Bands:
    """Log mel energies, as smooth as the cepstra leave them. The first static is the log of their sum."""

    def __init__(self, cepstra: Cepstra) -> None:
        self._cepstra, self._cosines = cepstra, plan_for(cepstra).transform[: cepstra.filters]
        self._shapes = np.linalg.pinv(self._cosines)
        self._lifter = np.append(1, np.linalg.norm(self._cosines[:, 1:], axis=0))

    def of(self, statics: np.ndarray) -> np.ndarray:
        shape = statics @ self._shapes
        return shape + (statics[..., :1] - _log_total(shape))

    def cepstra(self, bands: np.ndarray) -> np.ndarray:
        statics = bands @ self._cosines
        statics[..., :1] = _log_total(bands)
        return statics

    def slopes_from_cepstra(self, bands: np.ndarray) -> np.ndarray:
        """[..., bands, statics]: the Jacobian of `of`, at these bands."""
        level = -softmax(bands, axis=-1) @ self._shapes.T
        level[..., 0] += 1
        return self._shapes.T + level[..., None, :]

    def slopes_of_cepstra(self, bands: np.ndarray) -> np.ndarray:
        """[..., statics, bands]: the Jacobian of `cepstra`."""
        slopes = np.tile(self._cosines.T, (*bands.shape[:-1], 1, 1))
        slopes[..., 0, :] = softmax(bands, axis=-1)
        return slopes

    @property
    def typical_variances(self) -> np.ndarray:
        """Of speech's statics, roughly: the finer a spectrum's detail, the less it varies."""
        return self._lifter**2 * np.append(8, 30 / np.arange(1, len(self._lifter)) ** 1.3)

    @cached_property
    def without_upper_band(self) -> np.ndarray:
        """The projection that takes from the statics what lies above a telephone's band."""
        upper = self._cosines[band_centres(self._cepstra) > _TOP_OF_NARROW_BAND] / self._lifter
        _, shares, directions = np.linalg.svd(upper, full_matrices=False)
        dropped = directions[shares > _MOSTLY_INSIDE]
        return (np.eye(len(self._lifter)) - dropped.T @ dropped) * self._lifter[:, None] / self._lifter


@dataclass(frozen=True, eq=False)
class WindowInverse:
    """The likeliest statics behind a frame. `residual` is a root of the covariance that it leaves open."""

    matrix: np.ndarray  # [lags * statics, dimension]
    offset: np.ndarray  # [lags, statics]
    residual: np.ndarray  # [lags * statics, any]

    def statics(self, frames: np.ndarray) -> np.ndarray:
        return (frames.astype(np.float32) @ self.matrix.T).reshape(-1, *self.offset.shape) + self.offset


class ContextWindow:
    """A model's frame as an affine function of neighbouring statics, found from its impulse responses."""

    def __init__(self, front_end: FrontEnd, view: Callable[[np.ndarray], np.ndarray]) -> None:
        size = front_end.cepstra.coefficients
        impulses = np.zeros((size + 1, 2 * _REACH + 1, size), np.float32)
        impulses[np.arange(size), _REACH, np.arange(size)] = 1
        responses = view(with_derivatives(impulses.reshape(-1, size), front_end))
        responses = responses.reshape(size + 1, 2 * _REACH + 1, -1)
        self.bias = responses[-1, _REACH]
        weights = (responses[:-1, ::-1] - self.bias).T
        strengths = np.abs(weights).max(axis=(0, 2))
        self.weights = np.ascontiguousarray(weights[:, strengths > 1e-4 * strengths.max()])

    def frames(self, statics: np.ndarray) -> np.ndarray:
        """From [count, lags, statics]."""
        return statics.reshape(len(statics), -1) @ self.weights.reshape(len(self.weights), -1).T + self.bias

    def inverse(self, variances: np.ndarray, mean_frame: np.ndarray) -> WindowInverse:
        """The prior takes the statics for independent, with these variances, and each for smooth in time."""
        lags = np.arange(self.weights.shape[1])
        in_time = 0.85 * np.exp(-((np.abs(lags[:, None] - lags) / 5) ** 1.5)) + 0.15 * np.eye(len(lags))
        prior, flat = np.kron(in_time, np.diag(variances)), self.weights.reshape(len(self.weights), -1)
        matrix = prior @ flat.T @ np.linalg.pinv(flat @ prior @ flat.T, hermitian=True)
        values, vectors = np.linalg.eigh(prior - matrix @ flat @ prior)
        steady = np.linalg.lstsq(self.weights.sum(axis=1), mean_frame - self.bias, rcond=None)[0]
        mean = np.tile(steady, len(lags))
        offset = (mean - matrix @ (flat @ mean + self.bias)).reshape(len(lags), -1)
        undetermined = values > 1e-6 * variances.max()
        parts = matrix, offset, vectors[:, undetermined] * np.sqrt(values[undetermined])
        return WindowInverse(*(part.astype(np.float32) for part in parts))
