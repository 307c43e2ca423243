"""What `asrtk adapt` is asked for and what it reports, for every kind of model."""

from dataclasses import dataclass, field

from asrtk.base.batch import counted
from asrtk.base.settings import setting


@dataclass(frozen=True)
class AutoOptions:
    rounds: int | None = setting(
        None,
        "Times to align and estimate. Automatic: 3, or 2 for a large model and ample speech.",
        minimum=1,
        maximum=50,
    )
    folds: int | None = setting(
        None, "Parts of the cross-validation. Automatic: 3 to 10, by model size.", minimum=2
    )
    check: bool = setting(True, "Cross-validate, and fall back to something milder if that shows no gain.")
    screen: bool = setting(True, "Set aside transcripts that do not match their audio. Needs the check.")


@dataclass
class SpeakerReport:
    """What adaptation did for one speaker."""

    speaker: str
    method: str = "none"
    utterances: int = 0
    seconds: float = 0.0
    left_out: dict[str, str] = field(default_factory=dict)  # the reason, by utterance
    held_out_gain: float | None = None  # log-likelihood per frame of speech that the estimate had not seen
    remark: str = ""

    def __str__(self) -> str:
        parts = [
            f"{self.speaker}: {counted(self.utterances, 'utterance')}, {self.seconds:.1f} s",
            self.method,
        ]
        if self.held_out_gain is not None:
            parts.append(f"held-out gain {self.held_out_gain:.2f} nats a frame")
        if self.remark:
            parts.append(self.remark)
        return "; ".join(parts) + "".join(
            f"\n  left out {name}: {why}" for name, why in self.left_out.items()
        )
