"""What `asrtk adapt` is asked for and what it reports, for every kind of model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from asrtk.adaptation.held_out import Heard, HeldOutSentence, clear_direction, normaliser_for, scored
from asrtk.adaptation.verdict import Count, Evidence, Verdict, verdict_on
from asrtk.base.batch import counted
from asrtk.base.settings import setting

MISMATCH = "the transcript does not match the audio"  # a reason in `left_out`


@dataclass(frozen=True)
class AutoOptions:
    rounds: int | None = setting(
        None,
        "Times to align and estimate. Automatic: 3, or 2 for a large model and ample speech. For "
        "wav2vec2 and Whisper, the epochs; automatic is for as long as held-out speech gains.",
        minimum=1,
        maximum=50,
    )
    folds: int | None = setting(
        None,
        "Parts of the cross-validation. Automatic: 3 to 10 for an HMM model, by its size; 3 for "
        "wav2vec2 and Whisper, or one held-out part of ample speech.",
        minimum=2,
    )
    check: bool = setting(True, "Cross-validate, and fall back to something milder if that shows no gain.")
    screen: bool = setting(True, "Set aside transcripts that do not match their audio. Needs the check.")
    count_words: bool | None = setting(
        None,
        "Decode the held-out speech, to count the words wrong. Automatic: for up to ten speakers, and always "
        "for wav2vec2 and Whisper.",
    )
    minutes: float | None = setting(
        None,
        "Stop training wav2vec2 or Whisper so as to end in about this time, over all speakers.",
        minimum=0.01,
    )
    seed: int = setting(0, "Of the random order and noise in training wav2vec2 or Whisper.", minimum=0)


@dataclass
class SpeakerReport:
    """What adaptation did for one speaker. Printing it gives the verdict and the next step.

    Attributes:
        speaker: Their name.
        method: What this run changed in the model; "none" if nothing.
        utterances: How many were learnt from.
        seconds: Their total length.
        left_out: Why each of the others was not used, by its id.
        held_out_gain: The rise in log-likelihood per frame on held-out speech, which is speech that was kept
            from training to check it. None if there was no check.
        remark: Anything else that the user should know.
        held_out_words: The words of that speech, if it was recognised before and after; otherwise 0.
        errors_before: Word errors in it without the adaptation.
        errors_after: Word errors in it with the adaptation.
        unit: What these three count: "word", or "character" for Chinese, Japanese and Thai.
        held_out: Those sentences, each with its `id`, what was `said`, `heard_before` and `heard_after`.
        language: The code of the language in which they were compared, if one was known.
        also_holds: What the adaptation has besides this run's changes: "prior", "words" or "text".
        decisions: What was tried and chosen, in the terms of the methods.

    Example:
        >>> (report,) = recogniser.adapt("my-recordings/").reports
        >>> report.verdict.outcome, report.errors_before, report.errors_after
    """

    speaker: str
    method: str = "none"
    utterances: int = 0
    seconds: float = 0.0
    left_out: dict[str, str] = field(default_factory=dict)
    held_out_gain: float | None = None
    remark: str = ""
    held_out_words: int = 0
    errors_before: int = 0
    errors_after: int = 0
    unit: str = "word"
    held_out: list[HeldOutSentence] = field(default_factory=list)
    language: str | None = None
    also_holds: list[str] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)

    def record_check(self, sentences: Iterable[Heard], language: str | None = None) -> None:
        """Count the errors of held-out sentences. A learner calls this.

        Args:
            sentences: For each, its id and three lists of words: said, heard before, and heard after. The
                last is by the model that is kept, so it is the same as before if nothing changed.
            language: Their language, if known.

        Example:
            >>> report.record_check([("01", ["good", "day"], ["could", "day"], ["good", "day"])], "en")
        """
        heard = list(sentences)
        normaliser = normaliser_for([said for _, said, _, _ in heard], language)
        self.held_out = [scored(sentence, normaliser) for sentence in heard]
        self.unit, self.language = normaliser.unit, normaliser.language
        self.held_out_words = sum(sentence.words for sentence in self.held_out)
        self.errors_before = sum(sentence.errors_before for sentence in self.held_out)
        self.errors_after = sum(sentence.errors_after for sentence in self.held_out)

    @property
    def character_errors_before(self) -> int:
        """In the held-out sentences, without the adaptation."""
        return sum(sentence.character_errors_before for sentence in self.held_out)

    @property
    def character_errors_after(self) -> int:
        """In the held-out sentences, with the adaptation."""
        return sum(sentence.character_errors_after for sentence in self.held_out)

    @property
    def is_changed(self) -> bool:
        """Whether this run changed the model."""
        return self.method != "none"

    @property
    def is_clear(self) -> bool:
        """Whether the change in errors is more than chance, by a paired test over the held-out sentences."""
        return _held_out_count([self]).direction != 0

    @property
    def verdict(self) -> Verdict:
        """Whether it helped, and what to do next: `outcome`, `headline`, `advice` and `next_step`."""
        return joint_verdict([self])

    def __str__(self) -> str:
        return "\n".join([str(self.verdict), f"{self.speaker}: {speech_used([self])}", *notes_on(self)])


def speech_used(reports: Sequence[SpeakerReport]) -> str:
    utterances = counted(sum(report.utterances for report in reports), "utterance")
    return f"{utterances}, {sum(report.seconds for report in reports):.1f} s"


def notes_on(report: SpeakerReport) -> list[str]:
    notes = [report.remark, *(f"left out {name}: {why}" for name, why in report.left_out.items())]
    return [f"  {note}" for note in notes if note]


def details_of(report: SpeakerReport) -> str:
    """For those who know the methods."""
    parts = [report.method if report.is_changed else "unchanged", *report.decisions]
    if report.held_out_gain is not None:
        parts.append(f"held-out gain {report.held_out_gain:.2f} nats a frame")
    if report.held_out:
        parts.append(str(_held_out_count([report]).characters()))
    return f"{report.speaker}: {'; '.join(parts)}"


def _held_out_count(reports: Sequence[SpeakerReport]) -> Count:
    sentences = [sentence for report in reports for sentence in report.held_out]
    before = sum(report.errors_before for report in reports)
    after = sum(report.errors_after for report in reports)
    units = " and ".join(dict.fromkeys(report.unit + "s" for report in reports if report.held_out_words))
    return Count(
        sum(report.held_out_words for report in reports),
        before,
        after,
        clear_direction(sentences) if sentences else _direction_of_totals(before, after),
        f"held-out {units or 'words'}",
        sentences,
    )


def _direction_of_totals(before: int, after: int) -> int:
    """For files that hold no sentences: a cautious sign test, which takes half the errors as shared."""
    is_clear = abs(before - after) > 2 * math.sqrt(max(before, after))
    return (1 if after < before else -1) if is_clear else 0


def joint_verdict(reports: Sequence[SpeakerReport], test: Count | None = None) -> Verdict:
    """On one or more speakers together. A test set decides if it is clear, or if nothing was held out."""
    count = _held_out_count(reports)
    gains = [report.held_out_gain for report in reports if report.is_changed]
    return verdict_on(
        Evidence(
            speakers=len(reports),
            is_changed=any(report.is_changed for report in reports),
            count=test if test and (test.direction or not count.words) else count,
            utterances=sum(report.utterances for report in reports),
            seconds=sum(report.seconds for report in reports),
            mismatches=sum(
                why.startswith(MISMATCH) for report in reports for why in report.left_out.values()
            ),
            fits_better=all(gain is not None and gain > 0 for gain in gains),
            also_holds=list(dict.fromkeys(part for report in reports for part in report.also_holds)),
        )
    )
