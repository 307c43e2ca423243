"""The families of neural models. A new one is a package in `neural/`, and a row here."""

from collections.abc import Callable
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.engines.ctc import CtcEngine
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Vocabulary
from asrtk.engines.whisper import WhisperEngine
from asrtk.language.codes import is_automatic
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.ctc import CTC
from asrtk.neural.family import Family
from asrtk.neural.whisper import WHISPER
from asrtk.store.origin import ModelOrigin

FAMILIES: list[tuple[Family, Callable[[Family, Checkpoint, Vocabulary, str], Engine]]] = [
    (WHISPER, WhisperEngine),
    (CTC, CtcEngine),
]
RUNTIMES = tuple(dict.fromkeys(runtime for family, _ in FAMILIES for runtime in family.exports))


def open_neural_engine(path: Path, vocabulary: Vocabulary, device: str, origin: ModelOrigin) -> Engine:
    """`origin` settles what the path and the vocabulary leave open."""
    checkpoint = Checkpoint.find(path, origin.commits)
    for family, new_engine in FAMILIES:
        if family.includes(checkpoint):
            checkpoint.check_files()
            family.check_settings(checkpoint)
            is_open = vocabulary.language is None or is_automatic(vocabulary.language)
            checkpoint = family.for_language(checkpoint, origin.language if is_open else vocabulary.language)
            return new_engine(family, checkpoint, vocabulary, device)
    raise AsrtkError(
        f"{checkpoint.name}: a {checkpoint.config.get('model_type')} model that asrtk cannot run; it takes "
        + ", and ".join(family.description for family, _ in FAMILIES)
    )
