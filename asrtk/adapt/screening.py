"""Telling a wrong transcript from an accent.

Both score badly under the unadapted model. Under a model adapted on the speaker's other utterances the
accent scores well again, and the wrong transcript does not.
"""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.gather import Example
from asrtk.base.errors import UtteranceError
from asrtk.confidence.measures import ConfidenceScorer, ScoredPath
from asrtk.search.align import QUICK_BEAM, align

# A transcript is taken for wrong if its best rival beats it by this many nats a frame.
_PHONE_LOOP_LEAD = 2.8
_RIVAL_WORD_LEAD = 6.0
_RIVAL_WORD_LEAD_IF_UNHEARD = 12.0  # no other utterance has taught the model this word
_PHONE_LOOP_LEAD_IF_TYPICAL = 4.5  # a model that suits the speaker badly trails on every utterance
_TIMES_TYPICAL_LEAD = 2.0  # of the speaker's median utterance, if that one is not wrong too
_SUSPICIOUS_LOG_ODDS = 1.0  # a frame, above the speaker's median


@dataclass(frozen=True)
class Fit:
    """How well a model explains an example, with each frame weighted as the example says."""

    model: Model
    log_likelihood: float
    frames: float
    log_odds: float  # per frame


def fit_of(model: Model, example: Example, with_log_odds: bool = False) -> Fit:
    scorer = model.scorer(example.speech.frames, "prior" if with_log_odds else None)
    alignment = align(example.graph, model.units, scorer, QUICK_BEAM)
    total, frames = alignment.score, float(scorer.frame_count)
    log_odds = (float(scorer.background().sum(dtype=float)) - total) / frames if with_log_odds else 0.0
    if example.weights is not None:
        total = float(example.weights @ np.diff(ScoredPath.of(alignment, scorer).cumulative))
        frames = float(example.weights.sum())
    return Fit(model, total + frames * model.log_jacobian, frames, log_odds)


def mismatched(scorer: ConfidenceScorer, held_out: Mapping[Example, Fit]) -> list[Example]:
    """The examples with wrong transcripts.

    A phone loop is costly, so sentences are checked against it worst first, until one passes.
    """
    if not held_out:
        return []
    tokens = {example.speech.id: example.graph.words for example in held_out}
    word_counts = Counter(word for words in tokens.values() for word in words)
    median_log_odds = np.median([fit.log_odds for fit in held_out.values()])
    ranked = sorted(held_out, key=lambda example: -held_out[example].log_odds)

    @functools.cache
    def lead(example: Example) -> float:
        try:
            (score,) = scorer.scores(held_out[example].model, example.speech, example.graph, "lead")
        except UtteranceError:
            return 0.0  # no rival could be found
        return score.value / len(example.speech.frames)

    wrong, suspecting, typical = [], True, ranked[len(ranked) // 2]
    for example in ranked:
        fit, words = held_out[example], example.graph.words
        if scorer.has_rival_words(words):
            limit = _RIVAL_WORD_LEAD if word_counts[words[0]] > 1 else _RIVAL_WORD_LEAD_IF_UNHEARD
        elif fit.log_odds > median_log_odds + _SUSPICIOUS_LOG_ODDS:
            limit = _PHONE_LOOP_LEAD
        elif suspecting:
            limit = _PHONE_LOOP_LEAD_IF_TYPICAL
        else:
            continue
        suspecting = lead(example) > limit
        if suspecting and len(ranked) > 2 and not scorer.has_rival_words(words):
            usual_lead = lead(typical)
            suspecting = (
                usual_lead > _PHONE_LOOP_LEAD_IF_TYPICAL or lead(example) > _TIMES_TYPICAL_LEAD * usual_lead
            )
        if suspecting:
            wrong.append(example)
    return wrong
