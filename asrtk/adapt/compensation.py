"""Moving a model's Gaussians to where a filter and added noise would put them (a vector Taylor series).

In each mel band, a clean log energy x is heard as n + softplus(x + r): the noise n, and a gain r relative
to it. So few numbers can be learnt from one utterance, with no words.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.model import Model
from asrtk.adapt.tree import owning_states
from asrtk.adaptation.steps import CepstralMap, Step, TreeShifts, apply_chain
from asrtk.frontend.bands import Bands, ContextWindow
from asrtk.frontend.speech import Speech

_EM_ROUNDS = 2
_MAX_FRAMES = 3000
_SOFTNESS = 1.3  # a Gaussian's frames spread about its mean, which rounds the knee of the softplus
_QUIET_SHARE, _QUIET_SMOOTHING = 0.15, 9  # of the frames, and in frames
_MIN_VARIANCE = 0.1  # as a share of the model's typical one
_GAIN_PRIOR, _NOISE_PRIOR, _SMOOTHNESS = 2.0, 10.0, 3.0
_LARGEST_STEP = 2.0
_NOISY_SPAN = 0.8  # of the model's, from its pauses to its speech
_MIN_GROUP_FRAMES = 0.02  # of a group that takes part in a step


class Channel(NamedTuple):
    """What the speech came through, per band, in natural logs of energy."""

    noise: np.ndarray
    gain: np.ndarray


def through_channel(channel: Channel, clean: np.ndarray) -> np.ndarray:
    knee = np.exp(np.minimum((clean + channel.gain.astype(np.float32)) / _SOFTNESS, 80))
    return _SOFTNESS * np.log1p(knee) + channel.noise.astype(np.float32)


def can_compensate(model: Model) -> bool:
    """The bands must follow from the cepstra, and each Gaussian must span a whole frame."""
    cepstra = model.front_end.cepstra
    return cepstra.style == "asrtk" and not cepstra.unknown and len(model.mixtures.pools) == 1


class _Groups:
    """Gaussians that share one linearisation: those of one state, or each alone where states share them."""

    def __init__(self, mixtures: Mixtures) -> None:
        pool = mixtures.pools[0]
        self.edges = np.arange(len(pool) + 1) if mixtures.is_tied else mixtures.codebook_start
        weights = pool.occupancy[:, None] + 1e-3
        counts, first, second = (
            np.add.reduceat(weights * values, self.edges[:-1])
            for values in (1, pool.means, pool.variances + pool.means**2)
        )
        self.shares, self.means = counts[:, 0] / counts.sum(), first / counts
        self.variances = np.maximum(second / counts - self.means**2, pool.variances.min(axis=0))


class _Observations:
    """The frames and band levels for one estimate. `model` sees only the band that the speech has."""

    def __init__(self, model: Model, bands: Bands, speeches: Sequence[Speech]) -> None:
        size, mean = model.front_end.cepstra.coefficients, speeches[-1].mean
        self.mean = np.zeros(size, np.float32) if mean is None else mean
        self.window = ContextWindow(model.front_end, model.view)
        statics = np.concatenate([speech.frames[:, :size] for speech in speeches]) + self.mean
        padded = np.pad(statics[:, 0], _QUIET_SMOOTHING // 2, "edge")
        smoothed = np.convolve(padded, np.ones(_QUIET_SMOOTHING), "valid")
        sample = slice(None, None, -(-len(statics) // _MAX_FRAMES))
        energy, smoothed = statics[sample, 0], smoothed[sample]
        self.frames = np.concatenate([model.view(speech.frames) for speech in speeches])[sample].astype(float)
        quiet = smoothed <= np.quantile(smoothed, _QUIET_SHARE)
        loud = energy >= np.quantile(energy, [0.05, 0.95]).mean()
        levels = bands.of(statics[sample])
        self.quiet_bands, self.loud_bands = levels[quiet].mean(axis=0), levels[loud].mean(axis=0)
        self.noise_variances = self.frames[quiet].var(axis=0)


class Compensator:
    """Threads can share this."""

    def __init__(self, model: Model) -> None:
        self.model, self._pool = model, model.mixtures.pools[0]
        self._bands, self._groups = Bands(model.front_end.cepstra), _Groups(model.mixtures)
        groups = self._groups
        window = ContextWindow(model.front_end, model.view)
        self._inverse = window.inverse(self._bands.typical_variances, groups.shares @ groups.means)
        self._clean_gaussians, self._clean = (
            self._bands.of(self._inverse.statics(means)) for means in (self._pool.means, groups.means)
        )
        self._into_bands = self._bands.slopes_from_cepstra(self._clean)
        self._floor = _MIN_VARIANCE * np.median(self._pool.variances, axis=0)

    @cached_property
    def _training_span(self) -> float:
        """How far the model's speech stands above its pauses. Without pauses, no speech falls short of it."""
        is_speech = self.model.units.state_is_speech[owning_states(self.model, 0)[self._groups.edges[:-1]]]
        if is_speech.all():
            return -np.inf
        levels, shares = self._clean.mean(axis=(1, 2)), self._groups.shares
        speech, pause = (np.average(levels, weights=shares * mask) for mask in (is_speech, ~is_speech))
        return float(speech - pause)

    def suspects_noise(self, speeches: Sequence[Speech]) -> bool:
        """A quick look: do the loud frames stand less far above the quiet ones than in training?"""
        observed = _Observations(self.model, self._bands, speeches)
        return bool((observed.loud_bands - observed.quiet_bands).mean() < _NOISY_SPAN * self._training_span)

    def _means(self, observed: _Observations, channel: Channel, clean: np.ndarray) -> np.ndarray:
        return observed.window.frames(self._bands.cepstra(through_channel(channel, clean)) - observed.mean)

    def _slopes(self, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
        """Per group and lag: the speech's share of each band, and how the cepstra move with the bands."""
        shares = expit((self._clean + channel.gain.astype(np.float32)) / _SOFTNESS)
        return shares, self._bands.slopes_of_cepstra(through_channel(channel, self._clean))

    def _variance_maps(self, observed: _Observations, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
        """Per group, A and b such that a clean variance v becomes A·v + b."""
        shares, slopes = self._slopes(channel)
        weights = observed.window.weights
        by_lag = weights.transpose(1, 0, 2) @ ((slopes * shares[:, :, None]) @ self._into_bands)
        of_statics = by_lag.transpose(0, 2, 1, 3).reshape(len(shares) * len(weights), -1)
        shape = len(shares), len(weights)
        unseen = np.square(of_statics @ self._inverse.residual).sum(axis=1).reshape(shape)
        reach = np.square(weights @ slopes.mean(axis=(0, 1))).reshape(len(weights), -1) + 1e-12
        masked = np.square(1 - shares).reshape(len(shares), -1) @ reach.T / reach.sum(axis=1)
        return (
            np.square(of_statics @ self._inverse.matrix).reshape(*shape, -1),
            unseen + masked * observed.noise_variances + self._floor,
        )

    def _first_guess(self, observed: _Observations) -> Channel:
        """The quiet frames are the noise, and the gains make the loud frames as loud as they are."""
        middle = self._clean[:, self._clean.shape[1] // 2]
        energy = self._bands.cepstra(middle)[:, 0]
        loud = energy >= np.quantile(energy, 0.3)
        shares = self._groups.shares[loud] / self._groups.shares[loud].sum()
        wanted = np.maximum(observed.loud_bands - observed.quiet_bands, 0.1)
        low, high = (np.full(len(wanted), bound) for bound in (-60.0, 40.0))
        for _ in range(12):
            gain = (low + high) / 2
            too_loud = shares @ through_channel(Channel(0 * gain, gain), middle[loud]) > wanted
            low, high = np.where(too_loud, low, gain), np.where(too_loud, gain, high)
        return Channel(observed.quiet_bands, gain)

    def _estimate_channel(self, observed: _Observations) -> Channel:
        """EM, with one Gauss-Newton step a round. Every group competes for every frame."""
        channel = first = self._first_guess(observed)
        scales, added = self._variance_maps(observed, channel)
        precisions = 1 / ((scales @ self._groups.variances[:, :, None])[:, :, 0] + added)
        constants = np.log(self._groups.shares) + 0.5 * np.log(precisions).sum(axis=1)
        size, frames, weights = len(channel.gain), observed.frames, observed.window.weights
        differences = np.diff(np.eye(size), axis=0)
        smooth = np.eye(size) + _SMOOTHNESS * differences.T @ differences
        prior = np.kron(np.diag([_GAIN_PRIOR, _NOISE_PRIOR]), smooth)
        for _ in range(_EM_ROUNDS):
            means = self._means(observed, channel, self._clean)
            scores = frames @ (means * precisions).T - 0.5 * frames**2 @ precisions.T
            posteriors = softmax(scores + constants - 0.5 * (means**2 * precisions).sum(axis=1), axis=1)
            counts = posteriors.sum(axis=0)
            seen = counts > _MIN_GROUP_FRAMES
            shares, slopes = (part[seen] for part in self._slopes(channel))
            of_statics = np.concatenate([slopes * shares[:, :, None], slopes], axis=3)
            jacobian = weights.reshape(len(weights), -1) @ of_statics.reshape(len(shares), -1, 2 * size)
            jacobian = jacobian.reshape(-1, 2 * size).astype(float)
            errors = ((posteriors.T @ frames - counts[:, None] * means) * precisions)[seen].ravel()
            curvature = (jacobian.T * (counts[:, None] * precisions)[seen].ravel()) @ jacobian
            gradient = jacobian.T @ errors - prior[:, :size] @ (channel.gain - first.gain)
            step = np.clip(np.linalg.solve(curvature + prior, gradient), -_LARGEST_STEP, _LARGEST_STEP)
            channel = Channel(channel.noise + step[size:], channel.gain + step[:size])
        return channel

    def steps(self, speeches: Sequence[Speech]) -> list[Step]:
        steps: list[Step] = []
        if sum(speech.narrowband for speech in speeches) > len(speeches) / 2:
            # An empty band holds only what the window leaks into it, which no Gaussian should judge.
            steps.append(CepstralMap(self._bands.without_upper_band))
        observed = _Observations(apply_chain(self.model, steps), self._bands, speeches)
        channel, pool, edges = self._estimate_channel(observed), self._pool, self._groups.edges
        maps = zip(edges, edges[1:], *self._variance_maps(observed, channel), strict=False)
        variances = np.vstack(
            [pool.variances[start:stop] @ scale.T + added for start, stop, scale, added in maps]
        )
        shifts = (self._means(observed, channel, self._clean_gaussians) - pool.means) / np.sqrt(
            pool.variances
        )
        rows, scales = np.arange(len(pool), dtype=np.int32), variances / pool.variances
        return [*steps, TreeShifts(0, rows, shifts.astype(np.float32), scales.astype(np.float32))]
