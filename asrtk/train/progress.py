"""What Gaussian training knows before it starts, and between two passes over the speech."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.train.options import Amount, TrainOptions

Sums = dict[str, Any]
ANYONE = ""  # the key of a transform that serves every speaker


@dataclass(frozen=True)
class Part:
    """Neighbouring utterances. The parts are the same for any number of shards, and so is the model."""

    indices: list[int]  # in the corpus
    lengths: list[int]
    words: list[list[Any]]  # resolved
    utterances_before: int
    speakers_before: int
    continues: bool  # its first speaker began in the part before


@dataclass(frozen=True)
class TrainingPlan:
    options: TrainOptions
    amount: Amount
    parts: int
    utterances: int
    # What the first model lacks.
    starts_flat: bool
    ties: bool
    projects: bool
    shares_codebook: bool
    stage: str  # the name of the main one
    transform: np.ndarray | None  # of an adapted first model


@dataclass(frozen=True)
class TransformedModel:
    """A model, and the speakers' transforms that follow its projection."""

    model: Model
    transforms: dict[str, np.ndarray]
    # The passes at which the frames and the units last changed. Caches go by them.
    frames_since: int = 0
    units_since: int = 0


@dataclass(frozen=True)
class Progress:
    """Ready for pass `done`. No alignment is stored: `aligner` can make the current one again."""

    done: int
    now: TransformedModel
    aligner: TransformedModel
    aligned_at: int = -1
    tied: list[np.ndarray] | None = None  # contexts and their new states, while the aligner has the old units
    notes: dict[str, Any] = field(default_factory=dict)  # from one pass to a later one


def add_sums(first: Any, second: Any) -> Any:
    """Sums of two parts. Tables add by key, and lists are joined."""
    if isinstance(first, dict):
        return first | {
            key: add_sums(first[key], value) if key in first else value for key, value in second.items()
        }
    return first + second
