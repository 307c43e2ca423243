"""Which model a name stands for."""

from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.base.errors import AsrtkError
from asrtk.store.model_file import read_model


def open_model(path: Path) -> Model:
    """A model file, or the name `en-us`."""
    if str(path) == "en-us" and not path.is_file():
        from asrtk.toolkits.sphinx.stock import stock_model

        return stock_model()
    if path.is_dir():
        raise AsrtkError(
            f"{path}: a folder; expected a model. Another toolkit's model needs `asrtk import` first"
        )
    return read_model(path)
