"""Adapting a network to one speaker: screen the transcripts, train, and let held-out sentences choose λ."""

import functools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrtk.adaptation.reports import AutoOptions, SpeakerReport
from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.adaptation.weight_changes import compact, scaled
from asrtk.base.batch import progress, ticking
from asrtk.evaluate.errors import count_errors
from asrtk.language.comparing import Normaliser, letters_compared
from asrtk.language.words import spoken_length
from asrtk.neural.training import Evaluation, Sentence, Trainable, Training
from asrtk.store.journal import remembered

FRAMES_A_SECOND = 50
# Three of ten sentences: fewer tell nothing, and more leave too little to learn from before the check.
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.3, 20
# λ for almost no speech. Scanzio et al. go lower, but so few steps here change little anyway.
_LEAST_WEIGHT = 0.5
# Of speech, at which λ is halfway from there to 1. Chosen on the learners' training speakers.
_HALF_SECONDS = 15.0
# Sentences up to which all epochs are run. Beyond, the steps stay level until one epoch is left.
_FEW_SENTENCES = 50
# Held-out words from which a lead of λ = 1 is more than luck. A round figure.
_AMPLE_WORDS = 50
# Share of letters misheard. Below the first a transcript is kept; unrelated sentences reach the second.
_SURELY_RIGHT, _UNRELATED = 0.55, 0.8
# How much better than other sentences' words a true transcript must fit, for a voice barely understood.
_LEAD_OVER_CHANCE = 0.08
_MOST_RIVALS = 20
_MISMATCH = "the transcript does not match the audio"


class Tally(NamedTuple):
    errors: int
    loss: float

    def beats(self, other: "Tally") -> bool:
        """Loss can fall while errors rise, so it only breaks ties."""
        return self < other


def usual_weight(seconds: float) -> float:
    return _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * seconds / (seconds + _HALF_SECONDS)


def epochs_for(network: Trainable, count: int) -> int:
    return max(1, min(network.epochs, round(network.epochs * _FEW_SENTENCES / max(count, 1))))


def mismatched(said: Sequence[Sentence], heard: Sequence[Sequence[str]]) -> list[bool]:
    """A transcript is wrong if the letters heard fit it poorly, and hardly better than the others do."""
    pairs = [
        letters_compared(sentence.words, words, sentence.language)
        for sentence, words in zip(said, heard, strict=True)
    ]
    texts, wrong = [text for text, _ in pairs], []
    for text, letters_heard in pairs:
        distance = functools.partial(Levenshtein.normalized_distance, letters_heard)
        rivals = [distance(other) for other in texts[:_MOST_RIVALS] if other != text]
        chance = float(np.mean([*rivals, _UNRELATED]))
        wrong.append(distance(text) > max(_SURELY_RIGHT, chance - _LEAD_OVER_CHANCE))
    return wrong


def _distance(said: Sentence, heard: Sequence[str]) -> float:
    return Levenshtein.normalized_distance(*letters_compared(said.words, heard, said.language))


def _normaliser(sentences: Sequence[Sentence]) -> Normaliser:
    language = statistics.mode(sentence.language for sentence in sentences)
    return Normaliser.suiting([sentence.words for sentence in sentences], language, numerals=True)


def _is_another(heard: Sequence[str], said: Sequence[Sentence]) -> bool:
    """Whether the words heard are those of some transcript, as when files have been mixed up."""
    return any(_distance(sentence, heard) <= _SURELY_RIGHT for sentence in said[:_MOST_RIVALS])


def may_fit(network: Trainable, sentence: Sentence) -> bool:
    """A first impression. It only warns, so it doubts sooner than `mismatched`."""
    network.weights.load([])
    heard = network.cached_hypothesis(sentence) or network.evaluate(sentence).heard
    return _distance(sentence, heard) <= _SURELY_RIGHT


def _steps(
    network: Trainable, training: Training, order: Sequence[Sentence]
) -> list[tuple[Callable[[], Any], float]]:
    shares = np.linspace(1, 0, len(order), endpoint=False)
    loss = functools.partial(network.loss, random=training.random, temperature=training.temperature)
    return [
        (functools.partial(loss, sentence), share * min(sentence.weight, 1))
        for sentence, share in zip(order, shares, strict=True)
    ]


def _shuffled(sentences: Sequence[Sentence], epochs: int, training: Training) -> list[Sentence]:
    return [sentences[at] for _ in range(epochs) for at in training.random.permutation(len(sentences))]


def _timed(changes: WeightChanges, sentences: Sequence[Sentence]) -> WeightChanges:
    return replace(
        changes, frames=FRAMES_A_SECOND * sum(sentence.seconds * sentence.weight for sentence in sentences)
    )


def trained(
    network: Trainable,
    sentences: Sequence[Sentence],
    start: Chain,
    epochs: int,
    rate: float = 1,
    seed: int = 0,
) -> tuple[WeightChanges, list[float]]:
    """On all the sentences, unchecked. Also returns each step's loss."""
    training = Training(network.weights, network.recipe(len(sentences)), start, rate, seed)
    order = _shuffled(sentences, epochs, training)
    with ticking(len(order), "training") as tick:
        losses = training.run(_steps(network, training, order), tick)
    return _timed(training.changes, sentences), losses


class CheckedAdapter:
    """With `self_labelled`, the transcripts are the model's own, so errors against them say nothing."""

    def __init__(self, network: Trainable, options: AutoOptions, self_labelled: bool) -> None:
        self.network, self.options, self.self_labelled = network, options, self_labelled
        self._doubted: WeakSet[Sentence] = WeakSet()
        self._at_start: WeakKeyDictionary[Sentence, Evaluation] = WeakKeyDictionary()

    def _evaluated(self, sentence: Sentence) -> Evaluation:
        return remembered(
            f"judging {sentence.id}", lambda: self.network.evaluate(sentence), unpack=Evaluation._make
        )

    def _heard_at_start(self, sentence: Sentence) -> list[str]:
        if sentence not in self._at_start:
            self._at_start[sentence] = self._evaluated(sentence)
        return self._at_start[sentence].heard

    def screened(self, sentences: Sequence[Sentence], start: Chain, report: SpeakerReport) -> list[Sentence]:
        if self.self_labelled or not (self.options.screen and self.options.check):
            return list(sentences)
        self.network.weights.load(start)
        heard = [
            self.network.cached_hypothesis(sentence) or self._heard_at_start(sentence)
            for sentence in progress(sentences, len(sentences), "screening", is_preparation=True)
        ]
        # The cheaper hypothesis may clear a transcript, but not condemn it.
        doubted, heard_closely = np.flatnonzero(mismatched(sentences, heard)).tolist(), list(heard)
        for at in progress(doubted, len(doubted), "screening again", is_preparation=True):
            heard_closely[at] = self._heard_at_start(sentences[at])
        wrong = mismatched(sentences, heard_closely)
        if 2 * sum(wrong) > len(wrong):
            # A voice that the model cannot follow at all needs adapting most. The check judges it later.
            wrong = [flag and _is_another(words, sentences) for words, flag in zip(heard, wrong, strict=True)]
            self._doubted.update(sentences)
        for sentence in (sentence for sentence, flag in zip(sentences, wrong, strict=True) if flag):
            report.left_out[sentence.id] = _MISMATCH
        return [sentence for sentence, flag in zip(sentences, wrong, strict=True) if not flag]

    def _tally(self, chain: Chain, sentences: Sequence[Sentence], is_start: bool = False) -> Tally:
        self.network.weights.load(chain)
        known = self._at_start if is_start else dict[Sentence, Evaluation]()
        evaluations = [
            known.get(sentence) or self._evaluated(sentence)
            for sentence in progress(sentences, len(sentences), "checking", is_preparation=True)
        ]
        normaliser = _normaliser(sentences)
        pairs = (
            normaliser(sentence.words, evaluation.heard)
            for sentence, evaluation in zip(sentences, evaluations, strict=True)
        )
        errors = 0 if self.self_labelled else sum(count_errors(*pair).errors for pair in pairs)
        return Tally(errors, sum(evaluation.loss for evaluation in evaluations))

    def _chosen(
        self, start: Chain, changes: WeightChanges, usual: float, held_out: Sequence[Sentence], before: Tally
    ) -> tuple[float, Tally]:
        """A few words cannot rank close rivals, so the usual λ stands unless they speak against it."""
        for weight in (usual, usual / 2):
            if (after := self._tally([*start, scaled(changes, weight)], held_out)).beats(before):
                is_ample = (
                    weight == usual
                    and sum(spoken_length(sentence.words) for sentence in held_out) >= _AMPLE_WORDS
                )
                if is_ample and (whole := self._tally([*start, changes], held_out)).errors < after.errors:
                    return 1.0, whole
                return weight, after
        return 0.0, before

    def _follows(self, start: Chain, changes: WeightChanges, held_out: Sequence[Sentence]) -> bool:
        self.network.weights.load([*start, changes])
        wrong = mismatched(
            held_out,
            [self._evaluated(sentence).heard for sentence in held_out],
        )
        return 2 * sum(wrong) < len(wrong)

    def _checked(
        self, sentences: Sequence[Sentence], start: Chain, usual: float, epochs: int, report: SpeakerReport
    ) -> tuple[Chain, WeightChanges, float]:
        count = max(1, min(round(_HELD_OUT_SHARE * len(sentences)), _MOST_HELD_OUT))
        held_out = [sentences[(2 * at + 1) * len(sentences) // (2 * count)] for at in range(count)]
        others = [sentence for sentence in sentences if sentence not in held_out]
        before = unadapted = self._tally(start, held_out, is_start=True)
        if start and not self.self_labelled:
            unadapted = self._tally([], held_out)
            if unadapted.errors + 1 < before.errors and unadapted.loss < before.loss:
                start, before, report.remark = (
                    [],
                    unadapted,
                    "the prior does not suit this voice, and is left out; ",
                )
        training = Training(self.network.weights, self.network.recipe(len(sentences)), start)
        # The others' last epoch waits for the held-out sentences, which alone would undo what was learnt.
        early = _shuffled(others, max(epochs - 1, 1), training)
        late = _shuffled(held_out * epochs + others * (epochs > 1), 1, training)
        steps = _steps(self.network, training, early + late)
        with ticking(len(steps), f"adapting to {report.speaker}") as tick:
            training.run(steps[: len(early)], tick)
            weight, after = self._chosen(start, training.changes, usual, held_out, before)
            if (
                weight
                and held_out[0] in self._doubted
                and not self._follows(start, scaled(training.changes, weight), held_out)
            ):
                weight, after = 0.0, before
                report.remark += (
                    "even adapted, it hears other words: check the transcripts, or give `screen=False`; "
                )
            if weight:
                training.run(steps[len(early) :], tick)
        frames = FRAMES_A_SECOND * sum(sentence.seconds for sentence in held_out)
        report.held_out_gain = (unadapted.loss - after.loss) / frames
        if not self.self_labelled:
            normaliser = _normaliser(held_out)
            report.held_out_words = sum(len(normaliser(sentence.words, [])[0]) for sentence in held_out)
            report.unit = normaliser.unit
            report.errors_before, report.errors_after = unadapted.errors, after.errors
        return start, training.changes, weight

    def adapt(self, report: SpeakerReport, given: Sequence[Sentence], start: Chain) -> Chain:
        sentences = self.screened(given, start, report)
        if len(sentences) == 1 and sentences[0] in self._doubted:  # no check could vouch for it
            report.left_out[sentences.pop().id] = _MISMATCH
        report.utterances, report.seconds = len(sentences), sum(sentence.seconds for sentence in sentences)
        if not sentences:
            report.remark = "everything was left out, so the model stays as it was"
            return start
        epochs = self.options.rounds or epochs_for(self.network, len(sentences))
        weight = usual_weight(report.seconds)
        if self.options.check and len(sentences) > 1:
            start, changes, weight = self._checked(sentences, start, weight, epochs, report)
        else:
            changes, _ = trained(self.network, sentences, start, epochs)
            report.remark = "one sentence leaves none to check on; record more" if self.options.check else ""
        if not weight:
            report.method = "the prior alone" if start else "none"
            report.remark += (
                f"nothing helped on held-out sentences, so the {'prior' if start else 'model'} stays as it "
                "was; record ten more, of the kind that it gets wrong"
            )
            return start
        report.method = f"norms, biases and low-rank updates, at λ = {weight:.2f}"
        report.remark = report.remark.removesuffix("; ")
        return [*start, compact(scaled(_timed(changes, sentences), weight))]
