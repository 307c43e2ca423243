"""Loading a checkpoint's parts with transformers: quietly, without its code, and with plain errors."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import UNUSED_WEIGHT, Checkpoint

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


def load_part(checkpoint: Checkpoint, loader: str, **options: Any) -> Any:
    """`loader` names a class of transformers."""
    import transformers

    try:
        with quietly():
            return getattr(transformers, loader).from_pretrained(
                checkpoint.folder, local_files_only=True, trust_remote_code=False, **options
            )
    except Exception as error:  # transformers raises many kinds
        cause = str(error).strip().partition("\n")[0]
        raise AsrtkError(f"{checkpoint.name}: cannot be loaded; are files missing? ({cause})") from error


def _is_damaged(name: str, weight: Any) -> bool:
    return UNUSED_WEIGHT not in name and not weight.detach().sum().isfinite()


def load_frozen(checkpoint: Checkpoint, loader: str, device: str) -> Any:
    """The network in float32, after checking that its weights are all there and finite."""
    import torch

    network, info = load_part(checkpoint, loader, dtype=torch.float32, output_loading_info=True)
    if missing := sorted(name for name in info["missing_keys"] if UNUSED_WEIGHT not in name):
        raise AsrtkError(f"{checkpoint.name}: its weights lack {sample_of(missing, 3)}")
    if surplus := sorted(name for name in info["unexpected_keys"] if "coder.layers." in name):
        raise AsrtkError(
            f"{checkpoint.name}: config.json has no place for its weights {sample_of(surplus, 3)}"
        )
    if damaged := [name for name, weight in network.named_parameters() if _is_damaged(name, weight)]:
        raise AsrtkError(f"{checkpoint.name}: damaged; {damaged[0]} holds NaN or infinity. Fetch it again")
    try:
        return network.to(device).eval().requires_grad_(False)
    except (RuntimeError, AssertionError) as error:
        raise AsrtkError(f"`device=` {device}: {str(error).partition(chr(10))[0]}") from error
