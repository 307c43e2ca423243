"""An adapted network in the form that each runtime reads."""

import json
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from asrtk.adaptation.steps import Chain
from asrtk.adaptation.weight_changes import total
from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_folder
from asrtk.base.version import __version__
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import load_network, load_part
from asrtk.neural.weights import merge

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


def _describe(checkpoint: Checkpoint, folder: Path) -> None:
    """A language model that the original's processor names is not carried along."""
    preprocessing = {key: own for key, own in checkpoint.preprocessing.items() if key != "processor_class"}
    (folder / "preprocessor_config.json").write_text(json.dumps(preprocessing))
    (folder / NOTE).write_text(
        json.dumps({"asrtk": __version__, "model_fingerprint": checkpoint.fingerprint})
    )


def write_transformers(checkpoint: Checkpoint, chain: Chain, folder: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        merge(load_network(checkpoint), chain).save_pretrained(folder)
    for name in _COMPANIONS:
        if (checkpoint.folder / name).is_file():
            shutil.copyfile(checkpoint.folder / name, folder / name)
    _describe(checkpoint, folder)


def write_peft(checkpoint: Checkpoint, chain: Chain, folder: Path) -> None:
    """Changed norms go along as whole modules, and the biases as PEFT's `bias="all"`."""
    import peft
    import safetensors.torch

    changes = total(chain)
    network = merge(load_network(checkpoint), [type(changes)(changes.dense, {})])
    rank = max((len(down) for _, down in changes.low_rank.values()), default=1)
    # PEFT wants a target even where nothing changed; its own start adds nothing.
    targets = list(changes.low_rank) or ["model.encoder.layers.0.fc1"]
    norms = [name.removesuffix(".weight") for name in changes.dense if name.endswith(".weight")]
    config = peft.LoraConfig(
        r=rank,
        lora_alpha=rank,
        target_modules=targets,
        bias="all" if changes.dense else "none",
        modules_to_save=norms,
    )
    with warnings.catch_warnings(action="ignore"), torch.no_grad(), torch.random.fork_rng([]):
        torch.default_generator.manual_seed(0)  # for PEFT's start, so that a rerun writes the same bytes
        adapted = peft.get_peft_model(network, config)
        for name, (up, down) in changes.low_rank.items():
            layer = network.get_submodule(name)
            layer.lora_A["default"].weight[: len(down)] = torch.from_numpy(down)
            layer.lora_B["default"].weight[:, : len(down)] = torch.from_numpy(up)
        config.base_model_name_or_path = checkpoint.name
        adapted.save_pretrained(str(folder), save_embedding_layers=False)
    # PEFT writes a norm's bias twice, and on reading warns of the copy that it cannot place.
    saved = safetensors.torch.load((weights := folder / "adapter_model.safetensors").read_bytes())
    kept = {name: own for name, own in saved.items() if ".modules_to_save." not in name}
    weights.write_bytes(safetensors.torch.save(kept, {"format": "pt"}))
    (folder / "README.md").unlink(missing_ok=True)  # an empty form
    _describe(checkpoint, folder)


def write_ctranslate2(checkpoint: Checkpoint, chain: Chain, folder: Path, precision: str = "float16") -> None:
    from ctranslate2.converters import TransformersConverter

    class Converter(TransformersConverter):
        def load_model(self, *_: Any, **__: Any) -> Any:
            return merge(load_network(checkpoint), chain)

    # `force` deletes the folder, which is an empty one of ours.
    Converter(str(checkpoint.folder)).convert(str(folder), quantization=precision, force=True)
    # Without these two, faster-whisper silently takes whisper-tiny's tokens and 80 bands.
    load_part(checkpoint, "AutoTokenizer").backend_tokenizer.save(str(folder / "tokenizer.json"))
    _describe(checkpoint, folder)


def write_ggml(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    from asrtk.neural.ggml import write_whisper

    network = merge(load_network(checkpoint), chain)
    filters = load_part(checkpoint, "AutoFeatureExtractor").mel_filters.T
    with atomic_file(path, kinds.GGML) as temporary, temporary.open("wb") as stream:
        write_whisper(stream, network, filters, load_part(checkpoint, "AutoTokenizer"))


FOLDER_WRITERS: dict[str, Callable[[Checkpoint, Chain, Path], None]] = {
    "transformers": write_transformers,
    "peft": write_peft,
    "faster-whisper": write_ctranslate2,
}


def write_folder(runtime: str, checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    is_earlier_export = (path / NOTE).is_file()
    model_files = frozenset(_MODEL_FILES if is_earlier_export else ())
    with atomic_folder(path, model_files, "a network", is_earlier_export) as folder:
        FOLDER_WRITERS[runtime](checkpoint, chain, folder)
