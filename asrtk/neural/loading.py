"""Loading a checkpoint's parts with transformers: quietly, without its code, and with plain errors."""

import os
import warnings
from typing import Any

import torch
import transformers

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import UNUSED_WEIGHT, Checkpoint

transformers.logging.set_verbosity_error()
transformers.logging.disable_progress_bar()
# oneDNN keeps a plan for each length of recording. These pin the heap, by some 20 MB an utterance,
# so only those that the layers of one pass share are kept.
os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "24")
os.environ.setdefault("LRU_CACHE_CAPACITY", "1")


def load_part(checkpoint: Checkpoint, loader: str, **options: Any) -> Any:
    """`loader` names a class of transformers."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return getattr(transformers, loader).from_pretrained(
                checkpoint.folder, local_files_only=True, trust_remote_code=False, **options
            )
    except Exception as error:  # transformers raises many kinds
        cause = str(error).strip().partition("\n")[0]
        raise AsrtkError(f"{checkpoint.name}: cannot be loaded; are files missing? ({cause})") from error


def _is_damaged(name: str, weight: torch.Tensor) -> bool:
    return UNUSED_WEIGHT not in name and not weight.detach().sum().isfinite()


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    loader = "WhisperForConditionalGeneration" if checkpoint.is_whisper else "AutoModelForCTC"
    network, info = load_part(checkpoint, loader, dtype=torch.float32, output_loading_info=True)
    if missing := sorted(name for name in info["missing_keys"] if UNUSED_WEIGHT not in name):
        raise AsrtkError(f"{checkpoint.name}: its weights lack {sample_of(missing, 3)}")
    if surplus := sorted(name for name in info["unexpected_keys"] if "coder.layers." in name):
        raise AsrtkError(
            f"{checkpoint.name}: config.json has no place for its weights {sample_of(surplus, 3)}"
        )
    if damaged := [name for name, weight in network.named_parameters() if _is_damaged(name, weight)]:
        raise AsrtkError(f"{checkpoint.name}: damaged; {damaged[0]} holds NaN or infinity. Fetch it again")
    if checkpoint.is_whisper:
        network.generation_config.alignment_heads = checkpoint.alignment_heads
    try:
        return network.to(device).eval().requires_grad_(False)
    except (RuntimeError, AssertionError) as error:
        raise AsrtkError(f"`device=` {device}: {str(error).partition(chr(10))[0]}") from error


def use_threads(count: int) -> None:
    torch.set_num_threads(count)
