"""The two kinds of file that hold tensors: safetensors, and PyTorch's pickles.

The safetensors library maps a file, which keeps every page that was read in the process's memory, and its
NumPy side has no bfloat16. So the format, a JSON header and then raw values, is read here.
"""

import json
import math
import pickle
import struct
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrtk.base.errors import AsrtkError

_LONGEST_HEADER = 1 << 26
_BYTES_A_VALUE = {"F64": 8, "F32": 4, "F16": 2, "BF16": 2}
_LFS_POINTER = b"version https://git-lfs"


class StoredTensor(NamedTuple):
    path: Path
    shape: tuple[int, ...]
    number_type: str  # as safetensors names it
    raw: Callable[[int | None], np.ndarray]  # its bytes, up to that many

    @property
    def is_float(self) -> bool:
        return self.number_type in _BYTES_A_VALUE

    def values(self) -> np.ndarray:
        """A new float32 array."""
        raw = self.raw(None)
        if self.number_type == "BF16":  # the upper half of a float32
            widened = raw.view("<u2").astype(np.uint32)
            widened <<= 16
            return widened.view(np.float32).reshape(self.shape)
        stored = raw.view(f"<f{_BYTES_A_VALUE[self.number_type]}")
        return stored.astype(np.float32, copy=False).reshape(self.shape)


def _read_bytes(path: Path, start: int, size: int, most: int | None) -> np.ndarray:
    wanted = size if most is None else min(size, most)
    if len(raw := np.fromfile(path, np.uint8, wanted, offset=start)) < wanted:
        raise AsrtkError(f"{path}: damaged (cut off); fetch it again")
    return raw


def _in_safetensors(path: Path) -> dict[str, StoredTensor]:
    with path.open("rb") as stream:
        (length,) = struct.unpack("<Q", stream.read(8))
        header = json.loads(stream.read(min(length, _LONGEST_HEADER)))
    header.pop("__metadata__", None)
    tensors, room = {}, path.stat().st_size - 8 - length
    for name, entry in header.items():
        (start, stop), shape, number_type = entry["data_offsets"], tuple(entry["shape"]), entry["dtype"]
        if not 0 <= start <= stop <= room:
            raise ValueError("cut off")
        if number_type in _BYTES_A_VALUE and math.prod(shape) * _BYTES_A_VALUE[number_type] != stop - start:
            raise ValueError(f"the size of {name} does not match its shape")
        raw = partial(_read_bytes, path, 8 + length + start, stop - start)
        tensors[name] = StoredTensor(path, shape, number_type, raw)
    return tensors


def _in_pickle(path: Path) -> dict[str, StoredTensor]:
    import torch

    def unpickled(**options: Any) -> dict[str, Any]:
        try:
            return torch.load(path, weights_only=True, **options)
        except (pickle.UnpicklingError, RuntimeError, EOFError, OSError) as error:
            raise AsrtkError(f"{path}: damaged, or holds more than weights, so it is not loaded") from error

    def in_memory(tensor: Any, most: int | None) -> np.ndarray:
        return tensor.detach().flatten().contiguous().view(torch.uint8)[:most].numpy().copy()

    def reader(tensor: Any) -> Callable[[int | None], np.ndarray]:
        if not tensor.is_meta:
            return partial(in_memory, tensor)
        start = tensor.untyped_storage()._checkpoint_offset + tensor.storage_offset() * tensor.element_size()
        return partial(_read_bytes, path, start, tensor.numel() * tensor.element_size())

    def is_placed(tensor: Any) -> bool:
        offset = getattr(tensor.untyped_storage(), "_checkpoint_offset", None)
        return offset is not None and tensor.is_contiguous()

    # Loaded without its values, a zipped pickle says where each tensor lies in the file.
    is_zipped = zipfile.is_zipfile(path)
    tensors = unpickled(map_location="meta") if is_zipped else {}
    if not tensors or not all(map(is_placed, tensors.values())):
        tensors = unpickled(map_location="cpu", mmap=is_zipped)
    names = {torch.float64: "F64", torch.float32: "F32", torch.float16: "F16", torch.bfloat16: "BF16"}
    return {
        name: StoredTensor(
            path, tuple(tensor.shape), names.get(tensor.dtype, str(tensor.dtype)), reader(tensor)
        )
        for name, tensor in tensors.items()
    }


def stored_tensors(path: Path) -> dict[str, StoredTensor]:
    """By the names that they have in the file. No values are read yet."""
    with path.open("rb") as stream:
        if stream.read(len(_LFS_POINTER)) == _LFS_POINTER:
            raise AsrtkError(f"{path}: a Git LFS pointer, not the weights; run `git lfs pull` in its folder")
    try:
        return _in_safetensors(path) if path.suffix == ".safetensors" else _in_pickle(path)
    except (ValueError, KeyError, TypeError, AttributeError, struct.error) as error:
        raise AsrtkError(f"{path}: damaged ({error}); fetch it again") from error
