"""Which model a name stands for."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.hmm import GaussianEngine, HybridEngine
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Vocabulary
from asrtk.language.codes import language_code
from asrtk.neural.checkpoint import is_checkpoint_name
from asrtk.store.hdf5 import Reader
from asrtk.store.model_file import read_model
from asrtk.store.origin import ModelOrigin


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


def _origin_of(adaptation: Path | None) -> ModelOrigin:
    with suppress(AsrtkError):  # what is wrong with the file is said when it is read
        if adaptation is not None:
            return ModelOrigin.in_settings(Reader(adaptation, "adaptation", {}).settings)
    return ModelOrigin()


def open_engine(
    path: Path, vocabulary: Vocabulary = Vocabulary(), device: str = "cpu", adaptation: Path | None = None
) -> Engine:
    """The one place that tells the kinds of model apart.

    A name on the hub stands for the version that `adaptation` was made with.
    """
    if is_checkpoint_name(path):
        from asrtk.engines.families import open_neural_engine

        return open_neural_engine(path, vocabulary, device, _origin_of(adaptation))
    model = _stored_model(path)
    language = "en" if is_model_name(path) else None  # a model file does not say
    if language_code(vocabulary.language) not in (None, language) or device != "cpu":
        raise UsageError(f"`language=` and `device=` are for wav2vec2 and Whisper, not for {model.name}")
    return (HybridEngine if isinstance(model.emission, Network) else GaussianEngine)(
        model, replace(vocabulary, language=language)
    )


@dataclass(frozen=True)
class ModelChoice:
    """The arguments of `open_engine`, with which another process can open the same model."""

    path: Path
    vocabulary: Vocabulary = Vocabulary()
    device: str = "cpu"
    adaptation: Path | None = None  # names the revision on the hub

    def open(self) -> Engine:
        return open_engine(self.path, self.vocabulary, self.device, self.adaptation)


def open_model(path: Path, lexicon: Path | None = None) -> Model:
    return require_hmm(open_engine(path, Vocabulary(lexicon))).model
