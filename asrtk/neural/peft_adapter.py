"""What a PEFT adapter does to its base model's tensors: LoRA, with its rsLoRA and DoRA forms, and AdaLoRA."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.neural.tensor_files import StoredTensor, stored_tensors

_MERGE_IT = "merge it with PEFT's merge_and_unload(), save the result, and give that folder"
# These starts change the base model too, in a way that the adapter does not record.
_STARTS_THAT_CHANGE_THE_BASE = ("pissa", "olora", "corda", "loftq", "lora_ga", "astra")
_UNSUPPORTED_SETTINGS = (
    *("layer_replication", "target_parameters", "trainable_token_indices", "alora_invocation_tokens"),
    *("use_qalora", "use_bdlora", "arrow_config", "kasa_config"),
)
_UPDATE_PART = re.compile(r"(.+)\.lora_(A|B|E|embedding_A|embedding_B|magnitude_vector)(?:\.weight)?")


def _check_kind(path: Path, settings: dict[str, Any]) -> None:
    if (kind := settings.get("peft_type", "LORA")) not in ("LORA", "ADALORA"):
        raise AsrtkError(f"{path.parent}: a PEFT adapter of type {kind}, and asrtk reads LoRA; {_MERGE_IT}")
    unsupported = [key for key in _UNSUPPORTED_SETTINGS if settings.get(key)]
    if str(settings.get("init_lora_weights")).lower().startswith(_STARTS_THAT_CHANGE_THE_BASE):
        unsupported.append(f"init_lora_weights={settings['init_lora_weights']}")
    if unsupported:
        raise AsrtkError(f"{path.parent}: a PEFT adapter that uses {unsupported[0]}; {_MERGE_IT}")


class PeftAdapter:
    """`path` is its weights, and `settings` its adapter_config.json."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        _check_kind(path, settings)
        self.path, self._settings = path, settings
        self.replacements: dict[str, StoredTensor] = {}  # whole tensors: biases, and `modules_to_save`
        self.updates: dict[str, dict[str, StoredTensor]] = defaultdict(dict)  # their parts, by tensor
        for stored_name, tensor in stored_tensors(path).items():
            name = stored_name.removeprefix("base_model.model.").replace(".base_layer.", ".")
            if part := _UPDATE_PART.fullmatch(name):
                self.updates[f"{part[1]}.weight"][part[2]] = tensor
            elif name.endswith(".lora_B.bias"):
                self.updates[name.replace(".lora_B.", ".")]["bias"] = tensor
            elif ".lora_" in name:
                raise AsrtkError(f"{path}: holds {name}, which is not plain LoRA; {_MERGE_IT}")
            elif not re.search(r"\.(original_module|modules_to_save)\.|\.ranknum", name):  # spare copies
                self.replacements[name] = tensor
        if not self.updates and not self.replacements:
            raise AsrtkError(f"{path}: holds no tensors; save the adapter again")

    def _setting(self, key: str, patterns_key: str, layer: str) -> float:
        patterns = self._settings.get(patterns_key) or {}
        matching = (value for pattern, value in patterns.items() if re.match(rf"(.*\.)?({pattern})$", layer))
        return next(matching, self._settings.get(key, 8))

    def _scale(self, layer: str) -> float:
        if self._settings.get("peft_type") == "ADALORA":
            first_rank = self._settings.get("init_r", 12)
            return (self._settings.get("lora_alpha", 8) or first_rank) / (first_rank + 1e-5)
        rank = self._setting("r", "rank_pattern", layer)
        divisor = math.sqrt(rank) if self._settings.get("use_rslora") else rank
        return self._setting("lora_alpha", "alpha_pattern", layer) / divisor

    def _updated(self, name: str, base: np.ndarray) -> np.ndarray:
        parts = {part: tensor.values() for part, tensor in self.updates[name].items()}
        scale = np.float32(self._scale(name.rpartition(".")[0]))
        if "bias" in parts:
            return base + scale * parts["bias"]
        is_embedding = "embedding_A" in parts
        down, up = (parts[f"embedding_{side}" if is_embedding else side] for side in "AB")
        inputs = math.prod(down.shape[1:])  # a convolution's are its channels times its width
        down = down.reshape(len(down), inputs) * parts.get("E", np.float32(1))
        update = up.reshape(len(up), len(down)) @ (scale * down)
        merged = update + (base.T if is_embedding else base.reshape(len(base), -1))
        if "magnitude_vector" in parts:
            merged *= parts["magnitude_vector"].reshape(-1, 1) / np.linalg.norm(merged, axis=1, keepdims=True)
        return np.ascontiguousarray(merged.T) if is_embedding else merged.reshape(base.shape)

    def updated(self, name: str, base: np.ndarray) -> np.ndarray:
        try:
            return self._updated(name, base) if name in self.updates else base
        except (KeyError, ValueError, TypeError, ZeroDivisionError, re.error) as error:
            raise AsrtkError(
                f"{self.path}: its update of {name} is damaged, or was made for another base model ({error})"
            ) from error
