"""From confidence scores to the weights of frames."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrtk.base.errors import UsageError
from asrtk.base.settings import setting
from asrtk.base.utterances import Timeline

_DEVIATION_PER_MAD = 1.4826


@dataclass(frozen=True)
class WeightOptions:
    alpha: float = setting(0.0, "Floor of the sigmoid weight, for margin and ratio.", minimum=0)
    beta: float | None = setting(None, "Its slope. Automatic: from the spread of the speaker's scores.")
    gamma: float | None = setting(None, "Its centre. Automatic: two spreads below the speaker's median.")
    doubt: float | None = setting(
        None,
        "Centre the sigmoid above this share of the speaker's scores, and use it for every measure. "
        "Try 0.5 for the recogniser's own transcripts.",
        minimum=0,
        maximum=1,
    )
    equal_mean: bool = setting(
        False, "Scale each speaker's weights to a mean of 1, to compare at equal weight."
    )

    def __post_init__(self) -> None:
        if self.gamma is not None and self.doubt is not None:
            raise UsageError("`gamma=` and `doubt=` exclude each other")


def median_and_spread(scores: np.ndarray) -> tuple[float, float]:
    """A centre and a standard deviation that the outliers being sought do not move."""
    median = float(np.median(scores))
    return median, _DEVIATION_PER_MAD * float(np.median(np.abs(scores - median)))


def sigmoid_weights(scores: np.ndarray, options: WeightOptions) -> np.ndarray:
    """Jang, Jin and Yoo, eq. 4. The automatic slope and centre lower only a speaker's outliers."""
    median, spread = median_and_spread(scores)
    spread = max(spread, 1e-3)
    slope = 3 / spread if options.beta is None else options.beta
    centre = median - 2 * spread if options.gamma is None else options.gamma
    if options.doubt is not None:
        centre = float(np.quantile(scores, options.doubt))
    return options.alpha + 0.5 * (1 + np.tanh(0.5 * slope * (scores - centre)))


class WeightedSpan(NamedTuple):
    level: str
    start: float  # seconds
    end: float
    weight: float


def frame_weights(speech: Timeline, spans: Iterable[WeightedSpan]) -> np.ndarray:
    """The finest level wins. Frames that no span covers get the mean of those that one does."""
    weights = np.full(speech.frame_count, np.nan, np.float32)
    for span in sorted(spans, key=lambda span: ("utterance", "word", "phone").index(span.level)):
        weights[slice(None) if span.level == "utterance" else speech.frames_between(span.start, span.end)] = (
            span.weight
        )
    covered = ~np.isnan(weights)
    weights[~covered] = weights[covered].mean() if covered.any() else 0
    return weights
