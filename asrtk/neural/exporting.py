"""What the families' exports share: the folder, and the form that transformers reads."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrtk.adaptation.steps import Chain
from asrtk.base.atomic import atomic_folder
from asrtk.base.version import __version__
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import quietly

NOTE = "asrtk.json"
_COMPANIONS = (
    "added_tokens.json",
    "generation_config.json",
    "merges.txt",
    "normalizer.json",
    "special_tokens_map.json",
    "tokenizer.json",
    "tokenizer_config.json",
    "vocab.json",
)
# What a runtime would read as a part of the model, whichever export left it.
_MODEL_FILES = (
    *_COMPANIONS,
    NOTE,
    "adapter_config.json",
    "adapter_model.safetensors",
    "config.json",
    "model.bin",
    "model.safetensors",
    "model.safetensors.index.json",
    "preprocessor_config.json",
    "vocabulary.json",
)


def write_description(checkpoint: Checkpoint, folder: Path) -> None:
    """A language model that the original's processor names is not carried along."""
    preprocessing = {
        key: value for key, value in checkpoint.preprocessing.items() if key != "processor_class"
    }
    (folder / "preprocessor_config.json").write_text(json.dumps(preprocessing))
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


def write_transformers(
    load: Callable[[Checkpoint], Any], checkpoint: Checkpoint, chain: Chain, path: Path
) -> None:
    from asrtk.neural.weights import merge

    with export_folder(path) as folder:
        merge(load(checkpoint), chain).save_pretrained(folder)
        for name in _COMPANIONS:
            if (checkpoint.folder / name).is_file():
                shutil.copyfile(checkpoint.folder / name, folder / name)
        write_description(checkpoint, folder)
