"""Adapting a network to one speaker: screen, train, and keep what held-out sentences support."""

import functools
import math
import statistics
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakSet

from asrtk.adaptation.held_out import HeldOutSentence, normaliser_for, scored
from asrtk.adaptation.reports import MISMATCH, AutoOptions, SpeakerReport
from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.adaptation.weight_changes import compact, merged, scaled, sentences_learnt, total
from asrtk.base.batch import counted, progress
from asrtk.language.words import spoken_length
from asrtk.neural.schedules import (
    FRAMES_A_SECOND,
    Fold,
    HeldOutSchedule,
    epochs_for,
    held_out_losses,
    taught_by,
    trained,
    usual_weight,
)
from asrtk.neural.screening import is_another, mismatched
from asrtk.neural.training import Recipe, Sentence, Trainable
from asrtk.store.journal import remembered

_FOLDS = 3
# Beyond this many sentences, one held-out part tells enough, and leaving it unlearnt costs little.
_MOST_IN_FOLDS, _MOST_HELD_OUT, _HELD_OUT_SHARE = 90, 25, 0.25
_FEWEST_GIVEN = 8  # sentences that the caller holds out, for them to take the place of folds
_RANK_KEPT = 16
# Of the usual λ. Held-out sentences may prefer one of these, if it lowers their loss by this share.
_WEIGHT_FACTORS, _CLEARLY_LOWER = (0.7, 1.3), 0.015
# The lead, in standard errors, from which a change is kept whole; and the share that a tie keeps.
_CONVINCING_LEAD, _SHARE_AT_A_TIE = 1.0, 0.25
_SHARE_BY_CHANCE = 0.06  # of the held-out word errors, by which they may rise
_WORTH_CHECKING_AGAIN = 0.85  # a share above this is rounded to the whole
_TRAINING_SHARE = 0.85  # of the time allowed; the check needs the rest

Heard = list[list[str]]  # by sentence


@dataclass(frozen=True)
class Start:
    """What a speaker's training starts from."""

    prior: Chain = ()  # it is kept as it is, unless it does not suit the voice
    earlier: Chain | None = None  # what they taught it before, if learning goes on; new changes merge into it

    @property
    def chain(self) -> Chain:
        return [*self.prior, *(self.earlier or ())]

    def with_changes(self, changes: WeightChanges) -> Chain:
        """As it is stored."""
        return [*self.prior, compact(merged([*(self.earlier or ()), changes], _RANK_KEPT))]


class _Outcome(NamedTuple):
    """Of the held-out sentences, under one choice of λ."""

    weight: float  # as a share of the usual one
    losses: list[float]
    heard: Heard


def lead(gains: Iterable[float]) -> float:
    """Their sum, in standard errors of a sum whose signs are drawn by lot."""
    gains = list(gains)
    return sum(gains) / (math.hypot(*gains) or 1)


def share_supported(mean_lead: float) -> float:
    """Of a change, given the mean of its leads in likelihood, in words and in characters."""
    return _SHARE_AT_A_TIE + (1 - _SHARE_AT_A_TIE) * min(max(mean_lead / _CONVINCING_LEAD, 0), 1)


def _folds(new: Sequence[Sentence], replayed: list[Sentence], asked: int | None) -> list[Fold]:
    if asked or len(new) + min(len(new), len(replayed)) <= _MOST_IN_FOLDS:
        count = min(asked or _FOLDS, len(new))
        parts = [list(new[first::count]) for first in range(count)]
    else:
        size = min(_MOST_HELD_OUT, round(_HELD_OUT_SHARE * len(new)))
        parts = [[new[(2 * at + 1) * len(new) // (2 * size)] for at in range(size)]]
    return [Fold(part, [sentence for sentence in new if sentence not in part], replayed) for part in parts]


def _language(sentences: Sequence[Sentence]) -> str | None:
    return statistics.mode(sentence.language for sentence in sentences)


def _scored(sentences: Sequence[Sentence], before: Heard, after: Heard) -> list[HeldOutSentence]:
    normaliser = normaliser_for([sentence.words for sentence in sentences], _language(sentences))
    return [
        scored((sentence.id, sentence.words, earlier, later), normaliser)
        for sentence, earlier, later in zip(sentences, before, after, strict=True)
    ]


class CheckedAdapter:
    """With `self_labelled`, the transcripts are the model's own, so errors against them say nothing."""

    def __init__(self, network: Trainable, options: AutoOptions, self_labelled: bool) -> None:
        self.network, self.options, self.self_labelled = network, options, self_labelled
        self._doubted: WeakSet[Sentence] = WeakSet()
        self._heard_at_start: WeakKeyDictionary[Sentence, list[str]] = WeakKeyDictionary()

    def _heard(self, sentences: Sequence[Sentence], chain: Chain, label: str = "checking") -> Heard:
        if self.self_labelled:
            return [sentence.words for sentence in sentences]
        return [
            remembered(f"hearing {sentence.id}", functools.partial(self.network.hear, sentence, chain))
            for sentence in progress(sentences, len(sentences), label, is_preparation=True)
        ]

    def screened(self, sentences: Sequence[Sentence], start: Chain, report: SpeakerReport) -> list[Sentence]:
        if self.self_labelled or not (self.options.screen and self.options.check):
            return list(sentences)
        heard = self._heard(sentences, start, "screening")
        self._heard_at_start.update(zip(sentences, heard, strict=True))
        wrong = mismatched(sentences, heard)
        if 2 * sum(wrong) > len(wrong):
            # A voice that the model cannot follow at all needs adapting most. The check judges it later.
            wrong = [flag and is_another(words, sentences) for words, flag in zip(heard, wrong, strict=True)]
            self._doubted.update(sentences)
        report.left_out |= {
            sentence.id: MISMATCH for sentence, flag in zip(sentences, wrong, strict=True) if flag
        }
        return [sentence for sentence, flag in zip(sentences, wrong, strict=True) if not flag]

    def _at_start(self, sentences: Sequence[Sentence], start: Chain) -> Heard:
        lacking = [sentence for sentence in sentences if sentence not in self._heard_at_start]
        self._heard_at_start.update(zip(lacking, self._heard(lacking, start), strict=True))
        return [self._heard_at_start[sentence] for sentence in sentences]

    def _losses(self, sentences: Sequence[Sentence], chain: Chain) -> list[float]:
        return held_out_losses(
            self.network, [(sentence, chain) for sentence in sentences], self.self_labelled
        )

    def _baselines(
        self, held_out: Sequence[Sentence], start: Start, report: SpeakerReport
    ) -> tuple[Start, _Outcome, _Outcome]:
        """The start that suits the voice, how that does, and what the report compares with."""
        at_start = _Outcome(0, self._losses(held_out, start.chain), self._at_start(held_out, start.chain))
        if start.earlier is not None or not start.prior or self.self_labelled:
            return start, at_start, at_start
        unadapted = _Outcome(0, self._losses(held_out, []), self._heard(held_out, []))
        mended = sum(sentence.mended[0] for sentence in _scored(held_out, unadapted.heard, at_start.heard))
        if mended < -1 and sum(unadapted.losses) < sum(at_start.losses):
            report.remark = "the prior does not suit this voice, and is left out"
            return Start(), unadapted, unadapted
        return start, at_start, unadapted

    def _train(
        self,
        schedule: HeldOutSchedule,
        recipes: Sequence[Recipe],
        count: int,
        loss: float,
        deadline: float,
        label: str,
    ) -> None:
        # The loss of a model's own transcripts falls as long as it trains, whether they are right or not.
        if epochs := self.options.rounds or (self.self_labelled and epochs_for(self.network, count)):
            schedule.train_for(recipes[0], epochs, label)
            return
        for recipe in recipes:
            loss = schedule.train_while_it_helps(recipe, loss, deadline, label)

    def _heard_in(self, folds: Sequence[Fold], chains: Sequence[Chain]) -> Heard:
        pairs = zip(folds, chains, strict=True)
        return [words for fold, chain in pairs for words in self._heard(fold.held_out, chain)]

    def _second_stage_helps(self, folds: Sequence[Fold], start: Start) -> bool:
        """A decoder can lower the loss on common words and yet spell rare ones worse, so errors decide."""
        first, both = (
            self._heard_in(folds, [start.with_changes(total(fold.learnt[:stages])) for fold in folds])
            for stages in (1, 2)
        )
        compared = _scored([sentence for fold in folds for sentence in fold.held_out], first, both)
        return sum(map(lead, zip(*(sentence.mended for sentence in compared), strict=True))) > 0

    def _supported(
        self, schedule: HeldOutSchedule, folds: Sequence[Fold], start: Start, before: _Outcome
    ) -> _Outcome:
        """λ is chosen by likelihood, shrunk where the evidence is weak, and must not add errors."""
        held_out = [sentence for fold in folds for sentence in fold.held_out]

        def chains(weight: float) -> list[Chain]:
            return [start.with_changes(scaled(total(fold.learnt), weight)) for fold in folds]

        def outcome(weight: float, losses: list[float] | None = None) -> _Outcome:
            tried = chains(weight)
            return _Outcome(weight, losses or schedule.losses(tried), self._heard_in(folds, tried))

        def compared(after: _Outcome) -> list[HeldOutSentence]:
            return _scored(held_out, before.heard, after.heard)

        def mean_lead(after: _Outcome) -> float:
            leads = [
                lead(earlier - later for earlier, later in zip(before.losses, after.losses, strict=True))
            ]
            counts = (
                []
                if self.self_labelled
                else zip(*(sentence.mended for sentence in compared(after)), strict=True)
            )
            return statistics.fmean([*leads, *map(lead, counts)])

        def is_harmless(after: _Outcome) -> bool:
            """Among many errors, one or two more are chance, and the other measures may outweigh them."""
            sentences = compared(after)
            mended = sum(sentence.mended[0] for sentence in sentences)
            allowed = _SHARE_BY_CHANCE * sum(sentence.errors_before for sentence in sentences)
            return mended > 0 or (-mended <= allowed and mean_lead(after) > 0)

        weights = [1.0, *(() if self.self_labelled else _WEIGHT_FACTORS)]
        losses = {weight: schedule.losses(chains(weight)) for weight in weights}
        weight = min(losses, key=lambda weight: sum(losses[weight]) * (1 + _CLEARLY_LOWER * (weight != 1)))
        after = outcome(weight, losses[weight])
        share = share_supported(mean_lead(after))
        if share < _WORTH_CHECKING_AGAIN:
            after = outcome(share * weight)
        if not is_harmless(after):
            after = outcome(after.weight / 2)
        return after if is_harmless(after) else before

    def _checked(
        self,
        folds: Sequence[Fold],
        start: Start,
        deadline: float,
        report: SpeakerReport,
    ) -> Chain:
        held_out = [sentence for fold in folds for sentence in fold.held_out]
        start, before, reported = self._baselines(held_out, start, report)
        schedule = HeldOutSchedule(self.network, folds, start.chain, self.options.seed, self.self_labelled)
        count = len(folds[0].held_out) + len(folds[0].taught) + len(folds[0].replayed)
        # Whether it knows the language is asked of the model as it came, so that rounds of learning agree.
        at_prior = self._losses(held_out, start.prior) if start.earlier else before.losses
        recipes = self.network.recipes(
            count, sum(at_prior) / sum(spoken_length(sentence.words) for sentence in held_out)
        )
        self._train(schedule, recipes, count, sum(before.losses), deadline, f"adapting to {report.speaker}")
        if len(folds[0].learnt) > 1 and not self._second_stage_helps(folds, start):
            schedule.drop_last_stage()
        after = self._supported(schedule, folds, start, before) if folds[0].learnt else before
        if held_out[0] in self._doubted and 2 * sum(mismatched(held_out, after.heard)) >= len(held_out):
            after = before
            report.remark = (
                "even adapted, it hears other words: check the transcripts, or give `screen=False`"
            )
        frames = FRAMES_A_SECOND * sum(sentence.seconds for sentence in held_out)
        report.held_out_gain = (sum(reported.losses) - sum(after.losses)) / frames
        if not self.self_labelled:
            names, said = zip(*((sentence.id, sentence.words) for sentence in held_out), strict=True)
            report.record_check(
                zip(names, said, reported.heard, after.heard, strict=True), _language(held_out)
            )
        epochs = " and then ".join(f"{count:.1f}" for count in schedule.epochs)
        report.decisions.append(
            f"{len(held_out)} sentences held out in {counted(len(folds), 'fold')}; {epochs} epochs"
        )
        if not after.weight:
            return start.chain
        report.method = _method(after.weight * recipes[0].weight)
        mean = total(
            [scaled(changes, after.weight / len(folds)) for fold in folds for changes in fold.learnt]
        )
        return start.with_changes(
            taught_by(mean, list(dict.fromkeys(sentence for fold in folds for sentence in fold.taught)))
        )

    def adapt(
        self,
        report: SpeakerReport,
        given: Sequence[Sentence],
        start: Start,
        seconds_allowed: float = math.inf,
    ) -> Chain:
        deadline = time.monotonic() + _TRAINING_SHARE * seconds_allowed
        # Sentences that were learnt before would flatter the start, so they are never held out.
        known = sentences_learnt(start.earlier or ())
        old = [sentence for sentence in given if sentence.digest in known and not sentence.is_held_out]
        unknown = self.screened(
            [sentence for sentence in given if sentence.digest not in known], start.chain, report
        )
        new = [sentence for sentence in unknown if not sentence.is_held_out]
        held_out = [sentence for sentence in unknown if sentence.is_held_out]
        if len(new) == 1 and new[0] in self._doubted:  # no check could vouch for it
            report.left_out[new.pop().id] = MISMATCH
        report.utterances, report.seconds = len(new + old), sum(sentence.seconds for sentence in new + old)
        if not new:
            report.remark = "it has learnt all these sentences already" if old else ""
            return start.chain
        if self.options.check and len(held_out) >= _FEWEST_GIVEN:
            return self._checked([Fold(held_out, new, old)], start, deadline, report)
        if self.options.check and len(new) > 1:
            return self._checked(_folds(new, old, self.options.folds), start, deadline, report)
        epochs = self.options.rounds or epochs_for(self.network, len(new + old))
        changes, _ = trained(self.network, new + old, start.chain, epochs, seed=self.options.seed)
        report.method = _method(weight := usual_weight(report.seconds))
        return start.with_changes(scaled(changes, weight))


def _method(weight: float) -> str:
    return f"norms, biases and LoRA, at λ = {weight:.2f}"
