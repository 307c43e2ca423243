"""Pauses fill much of a recording and say little of the voice, so the estimators count them less."""

from dataclasses import replace

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.tree import owning_states

SILENCE_WEIGHT = 0.1


class SilenceDiscount:
    def __init__(self, model: Model, weight: float = SILENCE_WEIGHT) -> None:
        self._weights = [
            np.where(model.units.state_is_speech[owning_states(model, stream)], 1.0, weight)
            for stream in range(len(model.mixtures.pools))
        ]

    def __call__(self, stats: SpeakerStats) -> SpeakerStats:
        pairs = zip(stats.streams, self._weights, strict=True)
        return replace(
            stats,
            streams=[stream_stats.scaled(weights[stream_stats.seen]) for stream_stats, weights in pairs],
        )
