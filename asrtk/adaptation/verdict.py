"""Whether adapting helped, in plain words, and the one thing to do next."""

import math
from dataclasses import dataclass, field
from typing import Literal

from asrtk.adaptation.held_out import HeldOutSentence
from asrtk.base.batch import counted

Outcome = Literal["helped", "too early", "no help", "harmed"]
Advice = Literal["more speech", "harder speech", "text", "larger model", "transcripts", "test", "drop", "use"]

_FIRST_SENTENCES = 10  # what the manual asks for
# Beyond either, as much again is a long sitting, and other means gain more for the trouble.
_AMPLE_SENTENCES, _AMPLE_SECONDS = 100, 600
_SUSPICIOUS_SHARE = 0.2  # of the transcripts, left out as not matching
_UNRELATED_SHARE = 0.7  # of characters wrong; unrelated sentences reach 0.8
_FEW_ERRORS = 0.03  # of the words; transcribers differ by as much
_SENTENCE_WORDS = 3  # shorter utterances are commands or digits, which no text predicts
_FEWEST_CLEAR = 5  # errors mended, with none added, for p < 0.05
_CONVINCING_LEAD = 2.5  # standard errors at which the paired test passes about four times in five


@dataclass(frozen=True)
class Verdict:
    """What `asrtk adapt` says first. Printing it gives both sentences.

    Attributes:
        outcome: "helped", "too early" (to tell), "no help" (and nothing changed), or "harmed".
        headline: That as a sentence, with the errors before and after.
        advice: The kind of the next step, such as "more speech" or "transcripts".
        next_step: That as a sentence.
    """

    outcome: Outcome
    headline: str
    advice: Advice
    next_step: str

    def __str__(self) -> str:
        return f"{self.headline}\nNext: {self.next_step}"


@dataclass(frozen=True)
class Count:
    """Errors before and after on some speech."""

    words: int
    before: int
    after: int
    direction: int  # 1 if they fell beyond chance, -1 if they rose so, and otherwise 0
    of_what: str = "held-out words"
    sentences: list[HeldOutSentence] = field(default_factory=list)

    def characters(self) -> "Count":
        return Count(
            sum(sentence.characters for sentence in self.sentences),
            sum(sentence.character_errors_before for sentence in self.sentences),
            sum(sentence.character_errors_after for sentence in self.sentences),
            self.direction,
            "characters",
        )

    def __str__(self) -> str:
        return f"of {self.words} {self.of_what}, {self.before} wrong before and {self.after} after"


@dataclass(frozen=True)
class Evidence:
    """What a verdict rests on, summed over the speakers."""

    speakers: int
    is_changed: bool
    count: Count
    utterances: int
    seconds: float
    mismatches: int  # transcripts that were left out
    fits_better: bool  # held-out speech does, by its likelihood
    also_holds: list[str]


def verdict_on(evidence: Evidence) -> Verdict:
    outcome = _outcome(evidence)
    return Verdict(outcome, _headline(outcome, evidence), *_next_step(outcome, evidence))


def _outcome(evidence: Evidence) -> Outcome:
    if not evidence.is_changed:
        return "no help"
    by_direction: dict[int, Outcome] = {1: "helped", 0: "too early", -1: "harmed"}
    return by_direction[evidence.count.direction]


def _headline(outcome: Outcome, evidence: Evidence) -> str:
    count = evidence.count
    if outcome == "no help":
        wrong = f": of {count.words} {count.of_what}, {count.after or 'none'} wrong" if count.words else ""
        kept = " and ".join(f"your {part}" for part in evidence.also_holds)
        return f"It did not help, and nothing changed{wrong}." + (f" It keeps {kept}." if kept else "")
    if not count.words:
        fit = ", but held-out speech fits the adapted model better" if evidence.fits_better else ""
        return f"Too early to tell: no errors were counted{fit}."
    figures = str(count)
    # Where the words differ by so little, it is the characters that convinced.
    if count.direction and count.sentences and abs(count.before - count.after) < _FEWEST_CLEAR:
        figures += f"; {count.characters()}"
    lead = {"helped": "It helped", "too early": "Too early to tell", "harmed": "It made things worse"}
    return f"{lead[outcome]}: {figures}."


def _next_step(outcome: Outcome, evidence: Evidence) -> tuple[Advice, str]:
    count, characters = evidence.count, evidence.count.characters()
    sentences = evidence.utterances / evidence.speakers
    is_ample = sentences >= _AMPLE_SENTENCES or evidence.seconds / evidence.speakers >= _AMPLE_SECONDS
    if evidence.mismatches > _SUSPICIOUS_SHARE * (evidence.utterances + evidence.mismatches):
        return "transcripts", (
            f"check the transcripts. {counted(evidence.mismatches, 'recording')} did not match, and "
            "taught it nothing."
        )
    if not evidence.utterances:
        return "transcripts", "check the recordings and their transcripts. None could be used."
    if outcome != "helped" and characters.after > _UNRELATED_SHARE * characters.words:
        return "transcripts", "check the transcripts and their language. It hears quite other words."
    if outcome == "harmed":
        return "drop", "use the model without this adaptation."
    if not count.words and outcome == "too early" and (sentences > 1 or evidence.seconds > 60):
        return "test", "count the errors on other transcribed recordings; name them with `test=`."
    if count.words and count.after <= _FEW_ERRORS * count.words:
        if outcome == "helped":
            return "use", "use it. Hardly any errors are left."
        if count.before <= _FEW_ERRORS * count.words:
            return "harder speech", "record sentences of the kind that it gets wrong. It hears these well."
    if not is_ample:
        each = " of each speaker" if evidence.speakers > 1 else ""
        more, purpose = _sentences_wanted(outcome, count, sentences)
        return "more speech", f"record {more} more sentences{each}, {purpose}."
    is_prose = count.words >= _SENTENCE_WORDS * len(count.sentences)
    if is_prose and "text" not in evidence.also_holds:
        return "text", "add some of your own writing, so that it expects your words; name it with `text=`."
    return "larger model", "try a larger model. More speech will teach this one only slowly."


def _sentences_wanted(outcome: Outcome, count: Count, sentences: float) -> tuple[int, str]:
    """As many again; or where a gain shows, what would make it clear, as a lead grows with their root."""
    wanted, purpose = max(sentences, _FIRST_SENTENCES), "and adapt again"
    if outcome == "helped":
        purpose = "for a larger gain"
    elif outcome == "too early" and (lead := _lead(count.sentences)) > 0:
        needed = sentences * ((_CONVINCING_LEAD / lead) ** 2 - 1)
        if needed <= 3 * wanted:
            wanted, purpose = max(needed, _FIRST_SENTENCES - sentences, 1), "which should settle it"
    return 5 * math.ceil(wanted / 5), purpose


def _lead(sentences: list[HeldOutSentence]) -> float:
    """The gain in standard errors, of words or of characters."""
    measures = zip(*(sentence.mended for sentence in sentences), strict=True)
    return max((sum(gains) / (math.hypot(*gains) or 1) for gains in measures), default=0)
