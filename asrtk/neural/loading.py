"""Loading a checkpoint's parts with transformers: quietly, without its code, and with plain errors."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import UNUSED_WEIGHT, Checkpoint
from asrtk.neural.tensors import OUTPUT_MATRIX, TOKEN_MATRIX, Tensors

# These name code or files that an export would not have, or a precision that it has no longer.
_DROPPED_SETTINGS = ("auto_map", "processor_class", "quantization_config", "torch_dtype", "dtype")
_silencing = threading.RLock()  # the settings are global, so threads must not restore each other's


@contextmanager
def quietly() -> Iterator[None]:
    """Silence transformers' notes and progress bars, and then give the caller's settings back."""
    from transformers import logging

    with _silencing, warnings.catch_warnings(action="ignore"):
        logger = logging.get_logger()
        level = logger.level
        logger.setLevel(logging.ERROR)
        earlier_hook = logging.set_tqdm_hook(
            lambda bar, args, options: bar(*args, **options | {"disable": True})
        )
        try:
            yield
        finally:
            logging.set_tqdm_hook(earlier_hook)
            logger.setLevel(level)


@contextmanager
def loading(checkpoint: Checkpoint) -> Iterator[None]:
    """Around a call that makes transformers read a part of the checkpoint."""
    try:
        with quietly():
            yield
    except (AsrtkError, MemoryError):
        raise
    except Exception as error:  # transformers raises many kinds
        cause = str(error).strip().partition("\n")[0]
        raise AsrtkError(f"{checkpoint.name}: cannot be loaded; are files missing? ({cause})") from error


def load_frozen(checkpoint: Checkpoint, models_by_config: Any, device: str) -> Any:
    """The network in float32. `models_by_config` is one of transformers' mappings to a class of model.

    Our arrays become its weights. transformers would keep the file in memory too, while it converts them.
    """
    import torch
    import transformers

    tensors = Tensors(checkpoint)
    settings = {key: value for key, value in checkpoint.config.items() if key not in _DROPPED_SETTINGS}
    if TOKEN_MATRIX in tensors.shapes:
        settings["tie_word_embeddings"] = OUTPUT_MATRIX not in tensors.shapes
    weights = {name: torch.from_numpy(tensors.read(name)) for name in tensors.shapes}
    with loading(checkpoint):
        config = transformers.CONFIG_MAPPING[settings["model_type"]].from_dict(settings)
        network, info = models_by_config[type(config)].from_pretrained(
            None,
            config=config,
            state_dict=weights,
            dtype=torch.float32,
            output_loading_info=True,
            ignore_mismatched_sizes=True,  # so that they are named below
        )
    unused = (UNUSED_WEIGHT, "num_batches_tracked")
    if missing := sorted(name for name in info["missing_keys"] if not name.endswith(unused)):
        raise AsrtkError(f"{checkpoint.name}: its weights lack {sample_of(missing, 3)}")
    if surplus := sorted(name for name in info["unexpected_keys"] if "coder.layers." in name):
        raise AsrtkError(
            f"{checkpoint.name}: config.json has no place for its weights {sample_of(surplus, 3)}"
        )
    for name, stored, implied in sorted(info["mismatched_keys"]):
        raise AsrtkError(
            f"{checkpoint.name}: {name} has the shape {tuple(stored)}, "
            f"but config.json implies {tuple(implied)}"
        )
    try:
        return network.to(device).eval().requires_grad_(False)
    except (RuntimeError, AssertionError) as error:
        raise AsrtkError(f"`device=` {device}: {str(error).partition(chr(10))[0]}") from error
