"""Which word each token is, where transcripts are single words and may be wrong or missing.

An accent is consistent across a speaker's tokens, and a wrong label is not. So each token is judged by a
model adapted on the others, with few numbers at first and more each round.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import total_of
from asrtk.adapt.chain import Adapter, Plan
from asrtk.adapt.gather import Example, gather
from asrtk.adapt.likeness import TokenSimilarity
from asrtk.adapt.mllr import MllrOptions
from asrtk.adapt.smap import SmapOptions
from asrtk.adaptation.steps import apply_chain
from asrtk.base.errors import UtteranceError
from asrtk.frontend.speech import Speech, loud_frames
from asrtk.search.align import align
from asrtk.search.graph import TranscriptGraph

_DIAGONAL, _BLOCK, _FULL = (
    Plan(MllrOptions(form=form, classes=1, variances=form != "diagonal"))
    for form in ("diagonal", "block", "full")
)
_BY_CLASS, _DETAILED = Plan(MllrOptions()), Plan(MllrOptions(), SmapOptions(), diagonal_below=300)
_LABELLED_PLANS = (_DIAGONAL, _BLOCK, _DETAILED, _DETAILED)
# These find the intruders. After more detailed ones, a word that was missed looks foreign too.
_GLOBAL_PLANS = (_DIAGONAL, _BLOCK, _FULL)
# Without labels, detail comes later: it would learn the model's own errors.
_UNLABELLED_PLANS = (*_GLOBAL_PLANS, _BY_CLASS, _BY_CLASS, _DETAILED)
# The frames of a word are far from independent, so a token counts as this many, with labels and without.
# Chosen, as the rounds are, on the digits with the speakers' roles swapped.
_EFFECTIVE_FRAMES_PER_TOKEN = {True: 0.6, False: 1.0}
_SHARE_WRONG = 0.25  # of labels, as a prior. With none wrong, this still changed none there
# A token is foreign if its log-odds keep less than this share of the speaker's median, and trail that by
# so many nats a frame. The rounds are stricter, so that intruders do not vouch for each other.
_LEARNS_BELOW = (0.5, 4.0)
_KEPT_BELOW = {True: (0.15, 7.0), False: (0.35, 5.0)}  # with labels and without
# Relabelling needs most words to come twice; with fewer, an accent looks like a wrong label.
MIN_TOKENS_PER_WORD = 1.5
_MIN_SHARE = 0.1  # of a token, for a word to learn from it; saves alignments
_MAX_FOLDS, _MAX_COMPARED_TOKENS = 20, 200  # bound the time
_UNPRUNED = 1e6
_NO_FIT = -1e6


@dataclass(frozen=True)
class Label:
    word: str
    graph: TranscriptGraph
    probability: float
    is_foreign: bool


class Labeller:
    """Threads can share this."""

    def __init__(self, adapter: Adapter, graphs: Mapping[str, TranscriptGraph]) -> None:
        self._adapter, self._words, self._graphs = adapter, list(graphs), list(graphs.values())

    def _fits(self, model: Model, speech: Speech) -> np.ndarray:
        """Each word's log-likelihood per frame."""
        scorer, fits = model.scorer(speech.frames), np.full(len(self._graphs), _NO_FIT)
        for word, graph in enumerate(self._graphs):
            with suppress(UtteranceError):
                fits[word] = align(graph, model.units, scorer, _UNPRUNED).score / scorer.frame_count
        return fits

    def _odds_against(self, model: Model, speech: Speech, word: int) -> float:
        """Plötz and Fink's score a frame, against the unadapted pool, over the loud frames.

        Pauses are left out because they fit any speaker and language, and would hide a short intruder.
        """
        scorer = model.scorer(speech.frames)
        try:
            word_scores = scorer.scores_along(
                align(self._graphs[word], model.units, scorer, _UNPRUNED).states
            )
        except UtteranceError:
            return -_NO_FIT
        odds = self._adapter.model.scorer(speech.frames, "prior").background() - word_scores
        return float(odds[loud_frames(speech, model.front_end)].mean())

    def _held_out(
        self, speeches: Sequence[Speech], models: Sequence[Model], shares: np.ndarray, plan: Plan
    ) -> list[Model]:
        """For each token, a model adapted on the other folds."""
        count = min(_MAX_FOLDS, len(speeches))
        parts = [[gather(self._adapter.model, [])] for _ in range(count)]
        for token, word in zip(*np.nonzero(shares >= _MIN_SHARE), strict=True):
            stats = gather(models[token], [Example(speeches[token], self._graphs[word])])
            parts[token % count].append(replace(stats.scaled(shares[token, word]), utterances=[]))
        folds = list(map(total_of, parts))
        others = (total_of(folds[:fold] + folds[fold + 1 :]) for fold in range(count))
        adapted = [
            apply_chain(
                self._adapter.model,
                self._adapter.estimate(other_stats, plan) if other_stats.frames > 0 else [],
            )
            for other_stats in others
        ]
        return [adapted[token % count] for token in range(len(speeches))]

    def _rounds(
        self,
        speeches: Sequence[Speech],
        labels: Sequence[str] | None,
        plans: Sequence[Plan],
        kept_below: tuple[float, float] | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each token's share of each word, and whether it is kept. Without `kept_below`, all are."""
        has_labels, prior = labels is not None, np.zeros((len(speeches), len(self._words)))
        label_ids = np.array(list(map(self._words.index, labels))) if labels else -1
        prior += has_labels * np.log((1 / _SHARE_WRONG - 1) * (len(self._words) - 1))
        prior *= np.arange(len(self._words)) == np.reshape(label_ids, (-1, 1))
        models, kept = [self._adapter.model] * len(speeches), np.ones(len(speeches), bool)
        count = -(-len(speeches) // _MAX_COMPARED_TOKENS)
        groups = [slice(first, None, count) for first in range(count)]
        likenesses = [TokenSimilarity(self._adapter.model, speeches[group]) for group in groups]
        for plan in (*plans, None):
            scores = prior + _EFFECTIVE_FRAMES_PER_TOKEN[has_labels] * np.array(
                list(map(self._fits, models, speeches))
            )
            if kept_below:
                odds = np.array(list(map(self._odds_against, models, speeches, scores.argmax(axis=1))))
                typical, (share, margin) = np.median(odds), _LEARNS_BELOW if plan else kept_below
                kept = (odds < max(share * typical, typical + margin)) | (scores.argmax(axis=1) == label_ids)
            shares = np.empty_like(scores)
            for group, likeness in zip(groups, likenesses, strict=True):
                shares[group] = likeness.shares(scores[group], kept[group])
            if plan:
                models = self._held_out(speeches, models, shares * kept[:, None], plan)
        return shares, kept

    def __call__(self, speeches: Sequence[Speech], labels: Sequence[str] | None = None) -> list[Label]:
        """Needs two tokens or more."""
        if labels is not None:
            shares, kept = self._rounds(speeches, labels, _LABELLED_PLANS, _KEPT_BELOW[True])
        else:
            shares, kept = self._rounds(speeches, None, _GLOBAL_PLANS, _KEPT_BELOW[False])
            # Start afresh: even rejected intruders shift the folds and the median, and so can tip a word.
            if len(remaining := list(compress(speeches, kept))) > 1:
                shares[kept] = self._rounds(remaining, None, _UNLABELLED_PLANS, None)[0]
        return [
            Label(
                self._words[token_shares.argmax()],
                self._graphs[token_shares.argmax()],
                float(token_shares.max()),
                not is_kept,
            )
            for token_shares, is_kept in zip(shares, kept, strict=True)
        ]
