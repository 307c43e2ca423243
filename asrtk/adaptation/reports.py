"""What `asrtk adapt` is asked for and what it reports, for every kind of model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from asrtk.base.batch import counted
from asrtk.base.settings import setting


@dataclass(frozen=True)
class AutoOptions:
    rounds: int | None = setting(
        None,
        "Times to align and estimate. Automatic: 3, or 2 for a large model and ample speech. For "
        "wav2vec2 and Whisper, the epochs.",
        minimum=1,
        maximum=50,
    )
    folds: int | None = setting(
        None, "Parts of the cross-validation. Automatic: 3 to 10, by model size.", minimum=2
    )
    check: bool = setting(True, "Cross-validate, and fall back to something milder if that shows no gain.")
    screen: bool = setting(True, "Set aside transcripts that do not match their audio. Needs the check.")
    count_words: bool | None = setting(
        None,
        "Decode the held-out speech, to count the words wrong. Automatic: for up to ten speakers, and always "
        "for wav2vec2 and Whisper.",
    )


@dataclass
class SpeakerReport:
    """What adaptation did for one speaker. Printing it gives the line that `asrtk adapt` prints.

    Attributes:
        speaker: Their name.
        method: What was changed in the model; "none" if nothing helped.
        utterances: How many were learnt from.
        seconds: Their total length.
        left_out: Why each of the others was not used, by its id.
        held_out_gain: The rise in log-likelihood per frame on held-out speech, which is speech that was kept
            from training to check it. None if there was no check.
        remark: Anything else to know, such as what to try next.
        held_out_words: The words of that speech, if it was recognised before and after; otherwise 0.
        errors_before: Word errors in it without the adaptation.
        errors_after: Word errors in it with the adaptation.
        unit: What these three count: "word", or "character" for Chinese, Japanese and Thai.

    Example:
        >>> (report,) = recogniser.adapt("my-recordings/").reports
        >>> report.errors_before, report.errors_after, report.is_clear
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

    @property
    def is_clear(self) -> bool:
        """Whether the change in words wrong is more than chance."""
        return _is_clear(self.errors_before, self.errors_after)

    def __str__(self) -> str:
        parts = [
            f"{self.speaker}: {counted(self.utterances, 'utterance')}, {self.seconds:.1f} s",
            self.method,
        ]
        if self.held_out_words:
            parts.append(words_wrong([self]))
        if self.held_out_gain is not None:
            parts.append(f"held-out gain {self.held_out_gain:.2f} nats a frame")
        if self.remark:
            parts.append(self.remark)
        return "; ".join(parts) + "".join(
            f"\n  left out {name}: {why}" for name, why in self.left_out.items()
        )


def _is_clear(before: int, after: int) -> bool:
    """A sign test in which half the errors are taken to be shared. More are, so this is cautious."""
    return abs(before - after) > 2 * math.sqrt(before + after - min(before, after))


def words_wrong(reports: Sequence[SpeakerReport]) -> str:
    words = sum(report.held_out_words for report in reports)
    before, after = (
        sum(report.errors_before for report in reports),
        sum(report.errors_after for report in reports),
    )
    doubt = "" if _is_clear(before, after) else ", too few to tell"
    units = " and ".join(dict.fromkeys(report.unit + "s" for report in reports if report.held_out_words))
    return f"of {words} held-out {units or 'words'}, {before} wrong before and {after} after{doubt}"
