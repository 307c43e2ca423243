"""Which model a name stands for."""

from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.engines.hmm import GaussianEngine, HybridEngine
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Vocabulary
from asrtk.neural.checkpoint import Checkpoint, is_checkpoint_name
from asrtk.store.model_file import read_model


def is_model_name(path: Path) -> bool:
    """Whether this stands for a model that is not one of our files."""
    return (str(path) == "en-us" and not path.is_file()) or is_checkpoint_name(path)


def _stored_model(path: Path) -> Model:
    """A model file, or the name `en-us`."""
    if is_model_name(path):
        from asrtk.toolkits.sphinx.stock import stock_model

        return stock_model()
    if path.is_dir():
        raise AsrtkError(
            f"{path}: a folder; expected a model. Another toolkit's model needs `asrtk import` first"
        )
    return read_model(path)


def open_engine(path: Path, vocabulary: Vocabulary = Vocabulary(), device: str = "cpu") -> Engine:
    """The one place that tells the kinds of model apart."""
    if is_checkpoint_name(path):
        from asrtk.engines.ctc import CtcEngine
        from asrtk.engines.whisper import WhisperEngine

        checkpoint = Checkpoint.find(path)
        return (WhisperEngine if checkpoint.is_whisper else CtcEngine)(checkpoint, vocabulary, device)
    model = _stored_model(path)
    if vocabulary.language or device != "cpu":
        raise UsageError(f"`language=` and `device=` are for wav2vec2 and Whisper, not for {model.name}")
    return (HybridEngine if isinstance(model.emission, Network) else GaussianEngine)(model, vocabulary)


def open_model(path: Path, lexicon: Path | None = None) -> Model:
    return open_engine(path, Vocabulary(lexicon)).hmm().model
