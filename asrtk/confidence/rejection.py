"""Rejection by log-odds scores (Plötz and Fink), and the calibration of its thresholds."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.settings import setting
from asrtk.confidence.best_state import BEST
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.graph import TranscriptGraph

_MIXTURES = ("prior", "flat")  # the backgrounds that training calibrates
_UNCALIBRATED = 100.0  # for models that were not trained here
_SHARE_OF_TRAINING_SCORE = 0.6
_PER_FRAME_SUFFIX = " a frame"


@dataclass(frozen=True)
class RejectionOptions:
    background: str | None = setting(
        None,
        "Log-odds background: the Gaussians by their share of training, all alike, or each frame's best "
        "state. Automatic: `best` for en-us without `threshold=`, else `prior`.",
        choices=(*_MIXTURES, BEST),
    )
    threshold: float | None = setting(
        None, "Reject above this summed log-odds score. Automatic: the model's calibrated one."
    )
    per_frame: bool = setting(False, "Apply `threshold=` to the mean per frame, not the sum.")


class Threshold(NamedTuple):
    score: float
    per_frame: bool

    def __str__(self) -> str:
        return f"{self.score:g}{_PER_FRAME_SUFFIX}" if self.per_frame else f"{self.score:g}"


class Calibrated(Protocol):
    @property
    def rejection_thresholds(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class Rejection:
    model: Calibrated
    options: RejectionOptions = RejectionOptions()
    spares_far_voices: bool = False  # skip per-frame thresholds, which reject an unfamiliar channel too

    @property
    def background(self) -> str:
        # A threshold given without its background keeps the scale that it was chosen on.
        is_free = self.options.threshold is None and not self.spares_far_voices
        has_best = f"{BEST} utterance{_PER_FRAME_SUFFIX}" in self.model.rejection_thresholds
        return self.options.background or (BEST if is_free and has_best else "prior")

    def threshold(self, level: str = "utterance") -> Threshold:
        if self.options.threshold is not None:
            return Threshold(self.options.threshold, self.options.per_frame)
        key = f"{self.background} {'utterance' if level == 'utterance' else 'word'}"
        thresholds = self.model.rejection_thresholds
        if key + _PER_FRAME_SUFFIX in thresholds and not self.spares_far_voices:
            return Threshold(thresholds[key + _PER_FRAME_SUFFIX], True)
        if self.background == BEST and key not in thresholds:
            raise UsageError(
                f"this model has no threshold for the background `{BEST}`; give `threshold=` and `per_frame=`"
            )
        return Threshold(thresholds.get(key, _UNCALIBRATED), False)

    def rejects(self, total: float, frames: int, level: str = "utterance") -> bool:
        threshold = self.threshold(level)
        return (total / frames if threshold.per_frame else total) > threshold.score


def training_scores(model: Model, sample: Sequence[tuple[Speech, TranscriptGraph]]) -> dict[str, list[float]]:
    totals: dict[str, list[float]] = {}
    for background in _MIXTURES if sample else ():
        scorer = ConfidenceScorer(model, Pronouncer(model.units, model.lexicon.value), background=background)
        for speech, graph in sample:
            with suppress(UtteranceError):
                for level, (_, start, stop), value in scorer.scores(
                    model, speech, graph, "log-odds", ("utterance", "word")
                ):
                    totals.setdefault(f"{background} {level}", []).append(value * (stop - start))
    return totals


def thresholds_from(totals: Mapping[str, list[float]]) -> dict[str, float]:
    """Training utterances score well below 0, the even odds.

    An accent brings its scores up to about 0 and foreign speech goes far past, so the threshold mirrors a
    share of the training score to the other side.
    """
    return {
        key: round(_SHARE_OF_TRAINING_SCORE * abs(float(np.median(scores))), 1)
        for key, scores in totals.items()
    }


def calibrate(model: Model, sample: Iterable[tuple[Speech, TranscriptGraph]]) -> dict[str, float]:
    return thresholds_from(training_scores(model, list(sample)))
