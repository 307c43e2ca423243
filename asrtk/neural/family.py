"""What a family of networks states about itself. Each family's package holds one such record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from asrtk.adaptation.steps import Chain
from asrtk.neural.checkpoint import Checkpoint


@dataclass(frozen=True)
class Exporter:
    """Writes a checkpoint, with an adaptation applied, for one runtime."""

    write: Callable[[Checkpoint, Chain, Path], None]
    suffix: str = ""  # of the one file that it writes; empty if it writes a folder


@dataclass(frozen=True)
class Family:
    name: str
    description: str  # of the models that belong to it, for the error that refuses another
    includes: Callable[[Checkpoint], bool]
    check_settings: Callable[[Checkpoint], None]  # raises AsrtkError, before any weights are loaded
    frame_samples: Callable[[Checkpoint], int]  # from one frame of the encoder's output to the next
    window_seconds: float  # the most audio that the network is given at once
    sentence_seconds: float  # the most that it is trained on at once
    exports: Mapping[str, Exporter]  # by runtime
    # Where the weights depend on the language, this chooses them.
    for_language: Callable[[Checkpoint, str | None], Checkpoint] = lambda checkpoint, _: checkpoint
