"""A checkpoint's tensors, one at a time, as NumPy arrays. Only pickled weights need PyTorch."""

import re
from collections.abc import Sequence

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import UNUSED_WEIGHT, Checkpoint
from asrtk.neural.tensor_files import StoredTensor

OUTPUT_MATRIX, TOKEN_MATRIX = "proj_out.weight", "model.decoder.embed_tokens.weight"  # Whisper's
_WRAPPERS = re.compile(r"^(module\.|_orig_mod\.)+")  # left by DataParallel and torch.compile


def _whispers_names(stored: dict[str, StoredTensor]) -> dict[str, StoredTensor]:
    """A model saved without its output layer lacks the prefix. Either tied matrix may be the one kept."""
    named = {re.sub(r"^(?=(en|de)coder\.)", "model.", name): tensor for name, tensor in stored.items()}
    if OUTPUT_MATRIX in named:
        output = named[OUTPUT_MATRIX]
        tokens = named.setdefault(TOKEN_MATRIX, output)
        if tokens is output or np.array_equal(tokens.raw(None), output.raw(None)):
            del named[OUTPUT_MATRIX]
    return named


class Tensors:
    """By the names that transformers gives them, with any adapter that is part of the checkpoint applied.

    Whisper's `proj_out.weight` is listed only where it is not the matrix of token embeddings.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._name, self._adapters = checkpoint.name, checkpoint.peft_adapters
        stored = {_WRAPPERS.sub("", name): tensor for name, tensor in checkpoint.stored_tensors.items()}
        if checkpoint.config.get("model_type") == "whisper":
            stored = _whispers_names(stored)
            changed = {
                name for adapter in self._adapters for name in (*adapter.updates, *adapter.replacements)
            }
            if changed & {OUTPUT_MATRIX, TOKEN_MATRIX} and TOKEN_MATRIX in stored:  # PEFT changes them apart
                stored.setdefault(OUTPUT_MATRIX, stored[TOKEN_MATRIX])
        self._first_adapter: dict[str, int] = {}  # a tensor that is replaced loses the earlier updates
        for position, adapter in enumerate(self._adapters):
            stored |= adapter.replacements
            self._first_adapter |= dict.fromkeys(adapter.replacements, position)
            if strangers := [name for name in adapter.updates if name not in stored]:
                raise AsrtkError(f"{adapter.path}: changes {strangers[0]}, which its base model lacks")
        for name, tensor in stored.items():
            if not tensor.is_float and name.endswith("weight"):
                raise AsrtkError(
                    f"{tensor.path}: a quantised model ({name} is {tensor.number_type}); give the model "
                    "that it was made from"
                )
        self._stored = {name: tensor for name, tensor in stored.items() if tensor.is_float}
        self.shapes = {name: tensor.shape for name, tensor in self._stored.items()}

    def read(self, name: str, shape: Sequence[int] | None = None) -> np.ndarray:
        """A new, finite float32 array. `shape` is the one that config.json implies."""
        if name not in self._stored:
            raise AsrtkError(f"{self._name}: its weights lack {name}")
        if shape is not None and tuple(shape) != self.shapes[name]:
            raise AsrtkError(
                f"{self._name}: {name} has the shape {self.shapes[name]}, "
                f"but config.json implies {tuple(shape)}"
            )
        with np.errstate(all="ignore"):
            values = self._stored[name].values()
            for adapter in self._adapters[self._first_adapter.get(name, 0) :]:
                values = adapter.updated(name, values)
            is_finite = np.isfinite(values.sum())
        if not is_finite and UNUSED_WEIGHT not in name:
            raise AsrtkError(f"{self._name}: damaged; {name} holds NaN or infinity. Fetch it again")
        return values
