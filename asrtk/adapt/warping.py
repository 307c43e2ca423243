"""The length of the vocal tract: one number, which a sentence tells without its words.

A child's formants lie higher than a model of adults expects. Stretching the frequency axis is, near
enough, a linear map of the cepstra.
"""

import functools
from collections.abc import Sequence

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.chain import Adapter
from asrtk.adaptation.steps import MeanTransform, Step
from asrtk.frontend.presets import band_centres, plan_for
from asrtk.frontend.speech import Speech, loud_frames

FACTORS = 1.04 ** np.arange(-3, 7)  # from a long tract under a model of women, to a child's under one of men
# The fit is smooth, so a polynomial through these factors gives the others. On development speakers it picks
# the same factor as scoring all ten 92% of the time, and else its neighbour.
_SCORED = [0, 3, 5, 7, 9]
_INTERPOLATION = np.vander(np.arange(len(FACTORS)), len(_SCORED)) @ np.linalg.inv(np.vander(_SCORED))
_FRAMES_JUDGED = 64  # of an utterance, and two of the kernels' blocks; neighbours say the same
_SENTENCE_FRAMES = 150
_MAX_SENTENCES = 5  # bounds the time
_MIN_LEAD = 0.1  # nats a frame over no stretch; below it, a development speaker's sentences disagree


def _can_warp(model: Model) -> bool:
    """The frames must be plain cepstra of known filters, and their derivatives."""
    cepstra = model.front_end.cepstra
    is_plain = model.projection is None and model.transform is None and not cepstra.unknown
    is_whole = all(pool.dimension % cepstra.coefficients == 0 for pool in model.mixtures.pools)
    return is_plain and is_whole and model.canonical is None and cepstra.transform in ("dct", "htk", "legacy")


def warp_matrix(model: Model, factor: float) -> np.ndarray:
    """Made a rotation in the model's deviations: interpolating smooths, and would win by that alone."""
    cepstra, pool = model.front_end.cepstra, model.mixtures.pools[0]
    cosines, centres = plan_for(cepstra).transform[: cepstra.filters], band_centres(cepstra)
    stretch = np.array([np.interp(factor * centres, centres, row) for row in np.eye(cepstra.filters)])
    matrix = (np.linalg.pinv(cosines) @ stretch @ cosines).T + np.diag(~cosines.any(axis=0))
    deviations = np.sqrt(np.median(pool.variances, axis=0))[: cepstra.coefficients]
    left, _, right = np.linalg.svd(matrix * deviations / deviations[:, None])
    return left @ right * deviations[:, None] / deviations


def _warp(model: Model, factor: float) -> list[Step]:
    """The means move the other way, and the frames stay, so that any toolkit can take the result."""
    mixtures, inverse = model.mixtures, np.linalg.inv(warp_matrix(model, factor))
    whole = np.kron(np.eye(mixtures.dimension // len(inverse)), inverse)
    return [
        MeanTransform(
            stream,
            np.zeros(len(pool), np.int32),
            np.pad(whole[columns, columns], ((0, 0), (0, 1)))[None],
            np.ones((1, pool.dimension)),
        )
        for stream, (pool, columns) in enumerate(zip(mixtures.pools, mixtures.columns, strict=True))
    ]


class Warper:
    """Threads can share this."""

    def __init__(self, adapter: Adapter) -> None:
        self._steps = [[] if factor == 1 else _warp(adapter.model, factor) for factor in FACTORS]
        self._adapters = list(map(adapter.after, self._steps))

    def fits(self, speech: Speech) -> np.ndarray:
        """For each factor, the mean log-likelihood of the loud frames under the whole pool."""
        models = [self._adapters[index].model for index in _SCORED]
        loud = speech.frames[loud_frames(speech, models[0].front_end)]
        loud = loud[np.linspace(0, len(loud) - 1, min(len(loud), _FRAMES_JUDGED)).astype(int)]
        return _INTERPOLATION @ [model.scorer(loud, "prior").background().mean() for model in models]

    def best(self, fits: np.ndarray) -> tuple[list[Step], Adapter]:
        """From the mean of some `fits`: the steps, and what estimates further ones."""
        best = np.argmax(fits + _MIN_LEAD * (FACTORS == 1))
        return self._steps[best], self._adapters[best]


def warping_sentences(speeches: Sequence[Speech]) -> list[Speech]:
    """A few sentences to estimate the warp from. Single words say nothing of the vocal tract."""
    sentences = [speech for speech in speeches if speech.frame_count >= _SENTENCE_FRAMES]
    return sentences[:: max(1, len(sentences) // _MAX_SENTENCES)][:_MAX_SENTENCES]


@functools.lru_cache(1)
def warper_for(adapter: Adapter) -> Warper | None:
    return Warper(adapter) if adapter.eigenspace is None and _can_warp(adapter.model) else None
