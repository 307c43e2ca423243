"""What the families' exports share: the folder, and the form that transformers reads."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrtk.adaptation.steps import Chain
from asrtk.base.atomic import atomic_folder
from asrtk.base.version import __version__
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import quietly
from asrtk.neural.model_files import TOKENIZER_FILES

NOTE = "asrtk.json"
PROMPT = "prompt.txt"  # the user's terms
# What a runtime would read as a part of the model, whichever export left it.
_MODEL_FILES = (
    *TOKENIZER_FILES,
    NOTE,
    PROMPT,
    "adapter_config.json",
    "adapter_model.safetensors",
    "config.json",
    "generation_config.json",
    "model.bin",
    "model.safetensors",
    "model.safetensors.index.json",
    "preprocessor_config.json",
    "vocabulary.json",
)


def _write_without_processor(settings: dict[str, Any], path: Path) -> None:
    """The original's processor may need a language model, which is not carried along."""
    path.write_text(json.dumps({key: value for key, value in settings.items() if key != "processor_class"}))


def write_description(checkpoint: Checkpoint, folder: Path) -> None:
    _write_without_processor(checkpoint.preprocessing, folder / "preprocessor_config.json")
    (folder / NOTE).write_text(
        json.dumps({"asrtk": __version__, "model_fingerprint": checkpoint.fingerprint})
    )


@contextmanager
def export_folder(path: Path) -> Iterator[Path]:
    """An empty folder that takes the place of `path`, or of an earlier export there, once it is complete."""
    is_earlier_export = (path / NOTE).is_file()
    model_files = frozenset(_MODEL_FILES if is_earlier_export else ())
    with atomic_folder(path, model_files, "a network", is_earlier_export) as folder, quietly():
        yield folder


def fill_for_transformers(network: Any, checkpoint: Checkpoint, chain: Chain, folder: Path) -> None:
    from asrtk.neural.weights import merge

    merge(network, chain).save_pretrained(folder)
    for name in TOKENIZER_FILES:
        if source := checkpoint.file(name):
            shutil.copyfile(source, folder / name)
    if settings := checkpoint.optional_settings("tokenizer_config.json"):
        _write_without_processor(settings, folder / "tokenizer_config.json")
    write_description(checkpoint, folder)
