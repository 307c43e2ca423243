"""Rejection by log-odds scores (Plötz and Fink), and the calibration of its thresholds."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.errors import UtteranceError
from asrtk.base.settings import setting
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.graph import TranscriptGraph

BACKGROUNDS = ("prior", "flat")
_UNCALIBRATED = 100.0  # for models that were not trained here
_SHARE_OF_TRAINING_SCORE = 0.6


@dataclass(frozen=True)
class RejectionOptions:
    background: str = setting(
        "prior", "Log-odds background: each Gaussian's share of training, or all alike.", choices=BACKGROUNDS
    )
    threshold: float | None = setting(
        None, "Reject above this summed log-odds score. Automatic: calibrated when the model was trained."
    )
    per_frame: bool = setting(False, "Apply --threshold to the mean per frame, not the sum.")


class Calibrated(Protocol):
    @property
    def rejection_thresholds(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class Rejection:
    model: Calibrated
    options: RejectionOptions = RejectionOptions()

    @property
    def background(self) -> str:
        return self.options.background

    def threshold(self, level: str = "utterance") -> float:
        if self.options.threshold is not None:
            return self.options.threshold
        key = f"{self.background} {'utterance' if level == 'utterance' else 'word'}"
        return self.model.rejection_thresholds.get(key, _UNCALIBRATED)

    def rejects(self, total: float, frames: int, level: str = "utterance") -> bool:
        by_mean = self.options.per_frame and self.options.threshold is not None
        return (total / frames if by_mean else total) > self.threshold(level)


def training_scores(model: Model, sample: Sequence[tuple[Speech, TranscriptGraph]]) -> dict[str, list[float]]:
    totals: dict[str, list[float]] = {}
    for background in BACKGROUNDS if sample else ():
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
        key: round(_SHARE_OF_TRAINING_SCORE * abs(float(np.median(own))), 1) for key, own in totals.items()
    }


def calibrate(model: Model, sample: Iterable[tuple[Speech, TranscriptGraph]]) -> dict[str, float]:
    return thresholds_from(training_scores(model, list(sample)))
