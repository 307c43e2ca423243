"""From transcribed speech to statistics."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import Accumulator, SpeakerStats, Weighting
from asrtk.base.errors import UtteranceError
from asrtk.frontend.speech import Speech
from asrtk.search.align import QUICK_BEAM, QUICK_POSTERIOR, state_posteriors
from asrtk.search.graph import TranscriptGraph


@dataclass(frozen=True, eq=False)
class Example:
    """An utterance with its transcript, true or recognised."""

    speech: Speech
    graph: TranscriptGraph
    weights: np.ndarray | None = None  # per frame, from a confidence measure


def add_example(accumulator: Accumulator, example: Example, quick: bool = False) -> None:
    model = accumulator.model
    frames = model.view(example.speech.frames)
    scorer = model.mixtures.scorer(frames)
    limits = {"beam": QUICK_BEAM, "least": QUICK_POSTERIOR} if quick else {}
    posteriors = state_posteriors(
        example.graph, model.units, scorer, transitions=accumulator.transitions, **limits
    )
    accumulator.add(example.speech.id, frames, posteriors, example.weights, scorer)


def gather(model: Model, examples: Iterable[Example], weighting: Weighting = Weighting()) -> SpeakerStats:
    """An example that does not align adds nothing; the result lists those that do."""
    accumulator = Accumulator(model, weighting)
    for example in examples:
        with suppress(UtteranceError):
            add_example(accumulator, example, quick=True)
    return accumulator.result()
