"""`asrtk adapt` for one speaker: screen the transcripts, check by cross-validation, then adapt."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.counting import WordCounter
from asrtk.adapt.gather import Example
from asrtk.adapt.labelling import MIN_TOKENS_PER_WORD
from asrtk.adapt.learners import Fold, Learner
from asrtk.adapt.screening import Fit, fit_of, mismatched
from asrtk.adapt.self_adapt import Listener
from asrtk.adaptation.held_out import clear_direction
from asrtk.adaptation.reports import MISMATCH, AutoOptions, SpeakerReport
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import check_cancelled, report_progress
from asrtk.base.errors import UtteranceError
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.frontend.speech import Speech

# Bounds the check's time. With the ten sentences that the manual asks for, it is leave-one-out.
_MAX_FOLDS = 10
# Bounds the check's cost: the number of folds is this divided by the number of Gaussians.
_WORK_FOR_FOLDS = 50_000
# Keeps a fold's estimate like the final one: with three, it has seen two thirds of the speech.
_MIN_FOLDS = 3
# Lets a lone utterance be checked. A sixth of a sentence is about a word, and five sixths still adapt.
_STRETCHES = 6
# Saves a round that changes little. A round figure between the learners' three sentences and their ten.
_AMPLE_SECONDS = 20
# If a smaller share of the utterances is kept, the voice may be far from the model rather than foreign.
# Set below the 75% that `intruders` keeps when it is right.
_USUALLY_KEPT = 0.6
# Keeps the allowance for heard words to small vocabularies: ten digits give 1, ten sentences almost 0.
_NOTABLE_SHARE = 0.15
# Stops a gain on the tokens adapted on from counting in full. Halfway from none to all, not fitted.
_CARRIED_SHARE = 0.5
# Nats a frame above which milder plans are not tried, to save their folds. A round figure, not fitted.
_CLEAR_GAIN = 0.5
_FOREIGN = "rejected as not the model's language, or not recognised"


def _stretches(example: Example) -> list[Fold]:
    """A lone utterance is checked on each stretch of its frames in turn, after adapting on the others."""
    count = len(example.speech.frames)
    weights = np.ones(count, np.float32) if example.weights is None else example.weights
    stretch = np.arange(count) * _STRETCHES // count
    return [Fold([replace(example, weights=weights * (stretch == number))]) for number in range(_STRETCHES)]


def _fits_of(model: Model, examples: Sequence[Example], with_log_odds: bool = False) -> dict[Example, Fit]:
    """The fit of each example that aligns."""
    fits = {}
    for example in examples:
        with suppress(UtteranceError):
            fits[example] = fit_of(model, example, with_log_odds)
    return fits


class AutoAdapter:
    """With a `listener`, the transcripts are the model's hypotheses. Threads can share this."""

    def __init__(
        self,
        learner: Learner,
        scorer: ConfidenceScorer,
        options: AutoOptions,
        listener: Listener | None = None,
        counter: WordCounter | None = None,
    ) -> None:
        self._counter = counter
        self.learner, self.scorer, self.options, self.listener = learner, scorer, options, listener
        emission = learner.model.emission
        size = sum(map(len, emission.pools)) if hasattr(emission, "pools") else _WORK_FOR_FOLDS
        self._fold_count = options.folds or max(_MIN_FOLDS, min(_MAX_FOLDS, _WORK_FOR_FOLDS // size))

    def _folds(self, examples: Sequence[Example]) -> list[Fold]:
        if len(examples) == 1:
            return _stretches(examples[0])
        return [
            Fold(list(examples[start :: self._fold_count]))
            for start in range(min(self._fold_count, len(examples)))
        ]

    def _held_out_fits(
        self, folds: Sequence[Fold], plan: int, with_log_odds: bool = False
    ) -> dict[Example, Fit]:
        """Score each example with a model adapted on the other folds."""
        fits: dict[Example, Fit] = {}
        for fold in folds:
            check_cancelled()
            model = self.learner.adapted(
                self.learner.fit([other for other in folds if other is not fold], plan)
            )
            fits |= _fits_of(model, fold.examples, with_log_odds)
        return fits

    def _screened(
        self, examples: list[Example], report: SpeakerReport
    ) -> tuple[list[Fold], dict[Example, Fit]]:
        """Remove the wrong transcripts from `examples`. Returns the folds of the rest, with their fits."""
        folds, screens = self._folds(examples), self.options.screen and self.listener is None
        fits = self._held_out_fits(folds, 0, screens)
        if not screens:
            return folds, fits
        unaligned = [example for fold in folds for example in fold.examples if example not in fits]
        wrong = {example.speech.id for example in (*unaligned, *mismatched(self.scorer, fits))}
        if not wrong:
            return folds, fits
        report.left_out |= dict.fromkeys(sorted(wrong), MISMATCH)
        examples[:] = [example for example in examples if example.speech.id not in wrong]
        folds = self._folds(examples)
        return folds, self._held_out_fits(folds, 0)

    def _untested_share(self, examples: Sequence[Example]) -> float:
        """The share of the vocabulary that adaptation will have heard, beyond what held-out words had been.

        Ten digits said once each are all new when held out, and none is new in use.
        """
        counts = Counter(word for example in examples for word in example.graph.words)
        repeated = sum(count for count in counts.values() if count > 1) / max(counts.total(), 1)
        return len(counts) / max(len(self.scorer.pronouncer.lexicon.entries), 1) - repeated

    def _gain(self, fits: Mapping[Example, Fit], before: dict[Example, Fit]) -> float:
        before |= {example: fit_of(self.learner.model, example) for example in fits if example not in before}
        total = sum(fit.log_likelihood - before[example].log_likelihood for example, fit in fits.items())
        return total / max(sum(fit.frames for fit in fits.values()), 1e-9)

    def _choose_plan(
        self, before: dict[Example, Fit], examples: list[Example], report: SpeakerReport
    ) -> tuple[int | None, list[Fold], Chain]:
        """Also returns the search weights, if the held-out words call for others."""
        folds, fits = self._screened(examples, report)
        chosen, best_gain, untested = None, 0.0, self._untested_share(examples)
        for plan, name in enumerate(self.learner.plans() if examples else []):
            expected = gain = self._gain(
                plan_fits := self._held_out_fits(folds, plan) if plan else fits, before
            )
            if gain <= _CLEAR_GAIN and untested > _NOTABLE_SHARE:
                model = self.learner.adapted(self.learner.fit(folds, plan))
                on_heard = _CARRIED_SHARE * self._gain(_fits_of(model, examples), before)
                expected += untested * (on_heard - gain)
            if expected <= 0:
                report.decisions.append(f"{name} did not help on held-out speech ({gain:.2f} nats a frame)")
            elif expected > best_gain:
                chosen, best_gain, report.held_out_gain, best_fits = plan, expected, gain, plan_fits
            if best_gain > _CLEAR_GAIN and plan + 1 >= self.learner.rivals:
                break
        if chosen is not None and (report.held_out_gain or 0) <= 0:
            report.decisions.append("the gain on words that it has heard outweighs the loss on new ones")
        if not self._counter or len(examples) < 2:
            return chosen, folds, []
        if chosen is not None:
            models = {example: fit.model for example, fit in best_fits.items()}
            search = self._counter.count(report, models, is_changed=True)
            # With a prior, the harm may be the prior's, and undoing this run would not mend it.
            if self.learner.start or clear_direction(report.held_out) >= 0:
                return chosen, folds, search
            report.decisions.append(f"{self.learner.plans()[chosen]} made more held-out words wrong")
            report.held_out_gain = None
        self._counter.count(report, dict.fromkeys(examples, self.learner.model), is_changed=False)
        return None, folds, []

    def _starting_fits(self, examples: Sequence[Example], report: SpeakerReport) -> dict[Example, Fit]:
        fits = {}
        for example in examples:
            try:
                fits[example] = fit_of(self.learner.model, example)
            except UtteranceError as error:
                report.left_out[example.speech.id] = str(error)
        return fits

    def _recognised_examples(
        self, model: Model, speeches: Sequence[Speech], report: SpeakerReport
    ) -> list[Example]:
        assert self.listener is not None
        examples = self.listener.examples(model, speeches)
        if model is self.learner.model and len(examples) < _USUALLY_KEPT * len(speeches):
            # A far voice is rejected wholesale. The mildest plan mends a voice, but not another language.
            unjudged = Listener(self.listener.decoder, True, None).examples(model, speeches)
            if unjudged:
                chain = self.learner.fit([Fold(unjudged)], len(self.learner.plans()) - 1)
                examples = self.listener.examples(self.learner.adapted(chain), speeches)
        kept = {example.speech.id for example in examples}
        for speech in speeches:
            report.left_out.pop(speech.id, None)
            if speech.id not in kept:
                report.left_out[speech.id] = _FOREIGN
        return examples

    def _rounds(self, examples: Sequence[Example]) -> int:
        """The first estimate from much transcribed speech already aligns it well."""
        is_ample = (
            self.listener is None and sum(example.speech.seconds for example in examples) > _AMPLE_SECONDS
        )
        return self.options.rounds or (self.learner.rounds if is_ample else 3)

    def _adapt_on_relabelled_words(
        self, report: SpeakerReport, speeches: Sequence[Speech], words: Sequence[str] | None
    ) -> Chain | None:
        """Relabel single-word utterances by comparing them, then adapt. None if this model cannot."""
        if len(self.scorer.word_graphs) < 2 or not (
            labelling := self.learner.for_labels(self.scorer.word_graphs)
        ):
            return None
        (labeller, learner), examples = labelling, []
        for index, (speech, label) in enumerate(zip(speeches, labeller(speeches, words), strict=True)):
            label_agrees = words is not None and label.word == words[index]
            if words is not None and not label_agrees:
                use = "" if label.is_foreign else f"; it is used as {label.word}"
                report.left_out[speech.id] = MISMATCH + use
            elif label.is_foreign:
                report.left_out[speech.id] = _FOREIGN
            if not label.is_foreign:
                weights = np.full(speech.frame_count, label.probability, np.float32)
                examples.append(Example(speech, label.graph, weights))
        trusting = AutoAdapter(learner, self.scorer, replace(self.options, screen=False), None, self._counter)
        return trusting.adapt(report, examples)

    def adapt(
        self,
        report: SpeakerReport,
        examples: Sequence[Example],
        speeches: Sequence[Speech] = (),
        are_words: bool = False,
    ) -> Chain:
        """Adapt on transcribed `examples`, or on `speeches` without transcripts. Fills the report in."""
        words, labelled = [word for example in examples for word in example.graph.words], None
        if are_words and len(speeches) >= MIN_TOKENS_PER_WORD * len(self.scorer.word_graphs):
            labelled = self._adapt_on_relabelled_words(report, speeches, None)
        elif (
            self.options.screen
            and self.options.check
            and len(examples) >= max(MIN_TOKENS_PER_WORD * len(set(words)), _MAX_FOLDS)
            and all(
                len(example.graph.words) == 1 and example.graph.words[0] in self.scorer.word_graphs
                for example in examples
            )
        ):
            labelled = self._adapt_on_relabelled_words(
                report, [example.speech for example in examples], words
            )
        if labelled is not None:
            return labelled
        learner = self.learner.for_voice(speeches or [example.speech for example in examples])
        for_voice = AutoAdapter(learner, self.scorer, self.options, self.listener, self._counter)
        return for_voice._check_and_adapt(report, examples, speeches)

    def _check_and_adapt(
        self, report: SpeakerReport, transcribed: Sequence[Example], speeches: Sequence[Speech]
    ) -> Chain:
        learner = self.learner
        before = self._starting_fits(
            self._recognised_examples(learner.model, speeches, report) if self.listener else transcribed,
            report,
        )
        examples = list(before)
        report_progress(0.1)
        plan, folds, search = (
            self._choose_plan(before, examples, report) if self.options.check and examples else (0, [], [])
        )
        report_progress(0.8)
        chain = learner.start
        if examples and plan is not None:
            chain = learner.fit(folds if len(examples) > 1 and folds else [Fold(examples)], plan)
            for _ in range(self._rounds(examples) - 1):
                check_cancelled()
                if self.listener:
                    examples = self._recognised_examples(learner.adapted(chain), speeches, report)
                chain = learner.improve(examples, plan, chain) if examples else learner.start
        if examples and plan is not None:
            report.method = learner.plans()[plan]
        report.utterances, report.seconds = len(examples), sum(example.speech.seconds for example in examples)
        return [*chain, *search]
