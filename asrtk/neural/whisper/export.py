"""An adapted Whisper in the form that each runtime reads."""

import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from asrtk.adaptation.steps import Chain
from asrtk.adaptation.weight_changes import total
from asrtk.base import kinds
from asrtk.base.atomic import atomic_file
from asrtk.base.errors import UsageError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.exporting import export_folder, fill_for_transformers, write_description
from asrtk.neural.family import Exporter
from asrtk.neural.loading import quietly
from asrtk.neural.whisper.ggml import write_whisper
from asrtk.neural.whisper.loading import generation_settings, load_extractor, load_network, load_tokenizer


def _adapted_network(checkpoint: Checkpoint, chain: Chain) -> Any:
    from asrtk.neural.weights import merge

    return merge(load_network(checkpoint), chain)


def _fill_peft(checkpoint: Checkpoint, chain: Chain, folder: Path) -> None:
    """Changed norms go along as whole modules, and the biases as PEFT's `bias="all"`."""
    import peft
    import safetensors.torch
    import torch

    changes = total(chain)
    network = _adapted_network(checkpoint, [type(changes)(changes.dense, {})])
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
    with torch.no_grad(), torch.random.fork_rng([]):
        torch.default_generator.manual_seed(0)  # for PEFT's start, so that a rerun writes the same bytes
        adapted = peft.get_peft_model(network, config)
        for name, (up, down) in changes.low_rank.items():
            layer = network.get_submodule(name)
            layer.lora_A["default"].weight[: len(down)] = torch.from_numpy(down)
            layer.lora_B["default"].weight[:, : len(down)] = torch.from_numpy(up)
        hub = checkpoint.hub
        config.base_model_name_or_path = hub.repository if hub else checkpoint.name
        config.revision = checkpoint.folder.name if hub and hub.revision else None
        adapted.save_pretrained(str(folder), save_embedding_layers=False)
    # PEFT writes a norm's bias twice, and on reading warns of the copy that it cannot place.
    saved = safetensors.torch.load((weights := folder / "adapter_model.safetensors").read_bytes())
    kept = {name: tensor for name, tensor in saved.items() if ".modules_to_save." not in name}
    weights.write_bytes(safetensors.torch.save(kept, {"format": "pt"}))
    (folder / "README.md").unlink(missing_ok=True)  # an empty form
    write_description(checkpoint, folder)


def _convert_to_ctranslate2(checkpoint: Checkpoint, chain: Chain, folder: Path) -> None:
    from ctranslate2.converters import TransformersConverter

    class Converter(TransformersConverter):
        def load_model(self, *_: Any, **__: Any) -> Any:
            network = _adapted_network(checkpoint, chain)
            network.generation_config = SimpleNamespace(**generation_settings(checkpoint))
            # The converter would keep its copies in 16 bits beside the originals.
            return network.half()

        def load_tokenizer(self, *_: Any, **__: Any) -> Any:
            return load_tokenizer(checkpoint)

    # `force` deletes the folder, which is an empty one of ours.
    with quietly():
        Converter(str(checkpoint.folder)).convert(str(folder), quantization="float16", force=True)
    # Without these two, faster-whisper silently takes whisper-tiny's tokens and 80 bands.
    load_tokenizer(checkpoint).backend_tokenizer.save(str(folder / "tokenizer.json"))
    write_description(checkpoint, folder)


def _write_ggml(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    network = _adapted_network(checkpoint, chain)
    filters = load_extractor(checkpoint).mel_filters.T
    with atomic_file(path, kinds.GGML) as temporary, temporary.open("wb") as stream:
        write_whisper(stream, network, filters, load_tokenizer(checkpoint), checkpoint.name)


def _write_transformers(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    with export_folder(path) as folder:
        fill_for_transformers(load_network(checkpoint), checkpoint, chain, folder)
        (folder / "generation_config.json").write_text(json.dumps(generation_settings(checkpoint)))


def _write_peft(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    if checkpoint.adapter_folders:
        raise UsageError(
            f"{checkpoint.name} is itself a PEFT adapter, and PEFT cannot load one on top of another; "
            "export it for transformers"
        )
    with export_folder(path) as folder:
        _fill_peft(checkpoint, chain, folder)


def _write_faster_whisper(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    with export_folder(path) as folder:
        _convert_to_ctranslate2(checkpoint, chain, folder)


EXPORTS = {
    "faster-whisper": Exporter(_write_faster_whisper),
    "whisper.cpp": Exporter(_write_ggml, ".bin"),
    "transformers": Exporter(_write_transformers),
    "peft": Exporter(_write_peft),
}
