"""Which model a name stands for."""

from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network
from asrtk.base.errors import AsrtkError
from asrtk.engines.hmm import GaussianEngine, HybridEngine
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Vocabulary
from asrtk.store.model_file import read_model


def is_model_name(path: Path) -> bool:
    """Whether this stands for a model that is not one of our files."""
    return str(path) == "en-us" and not path.is_file()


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


def open_engine(path: Path, vocabulary: Vocabulary = Vocabulary()) -> Engine:
    """The one place that tells the kinds of model apart."""
    model = _stored_model(path)
    return (HybridEngine if isinstance(model.emission, Network) else GaussianEngine)(model, vocabulary)


def open_model(path: Path, lexicon: Path | None = None) -> Model:
    return open_engine(path, Vocabulary(lexicon)).hmm().model
