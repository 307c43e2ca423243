"""Finding a transformers model's files, and telling models apart, without loading PyTorch."""

import hashlib
import json
import os
import pickle
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import note_input

_HUB_NAME = re.compile(r"[A-Za-z0-9][\w.-]*/[\w.-]+")
_FILE_SUFFIXES = (".h5", ".hdf5", ".mdl", ".wav", ".txt")
_WEIGHTS = ("model*.safetensors", "pytorch_model*.bin")  # in order of preference
_TOKENIZER_FILES = ("tokenizer.json", "tokenizer_config.json", "vocab.json", "added_tokens.json")
_SIZES = (
    *("vocab_size", "num_mel_bins", "d_model", "hidden_size", "num_hidden_layers", "num_attention_heads"),
    *("encoder_layers", "decoder_layers", "encoder_attention_heads", "decoder_attention_heads"),
    *("max_source_positions", "max_target_positions"),
)
_BYTES_HASHED = 4096  # of each tensor; training changes a tensor throughout
_LONGEST_HEADER = 1 << 26
UNUSED_WEIGHT = "masked_spec_embed"  # serves only pre-training, and many checkpoints lack it


def is_checkpoint_name(path: Path) -> bool:
    """A transformers folder, or owner/name where no such folder `owner` is."""
    if path.is_dir():
        return (path / "config.json").is_file() or any(any(path.glob(pattern)) for pattern in _WEIGHTS)
    is_hub_like = _HUB_NAME.fullmatch(path.as_posix()) and path.suffix not in _FILE_SUFFIXES
    return bool(is_hub_like) and not os.path.lexists(path.parent)


def _require_extra(name: str) -> None:
    if not all(map(find_spec, ("torch", "transformers", "faster_whisper", "peft"))):
        raise AsrtkError(
            f"{name} needs the `neural` extra: run `make neural`, or "
            'pip install ".[neural]" after the CPU build of torch, in a clone of asrtk'
        )


def _weight_files(folder: Path) -> list[Path]:
    found = (
        sorted(path for path in folder.glob(pattern) if ".fp32" not in path.name) for pattern in _WEIGHTS
    )
    return next(filter(None, found), [])


def _downloaded(name: str) -> Path:
    from huggingface_hub import errors, snapshot_download

    def fetch(weights: str, offline: bool) -> Path | None:
        folder = Path(
            snapshot_download(
                name,
                allow_patterns=["*.json", "merges.txt", weights],
                ignore_patterns=["*/*", "*.fp32*"],
                local_files_only=offline,
            )
        )
        return folder if _weight_files(folder) and (folder / "config.json").is_file() else None

    try:
        if folder := fetch(_WEIGHTS[0], offline=True):
            return folder
    except (OSError, ValueError):
        log.info("downloading %s, once", name)
    try:
        if folder := fetch(_WEIGHTS[0], offline=False) or fetch(_WEIGHTS[1], offline=False):
            return folder
    except (errors.RepositoryNotFoundError, errors.HFValidationError) as error:
        raise AsrtkError(f"{name}: no such file or folder, and no public model of that name") from error
    except Exception as error:  # the hub's client passes on those of its HTTP library
        cause = str(error).strip().partition("\n")[0]
        raise AsrtkError(
            f"{name}: no such file or folder, and it cannot be downloaded; "
            f"check the name and the network ({cause})"
        ) from error
    raise AsrtkError(f"{name}: has no weights that transformers reads")


def _pickled_heads(path: Path) -> Iterator[tuple[str, bytes]]:
    import torch

    try:
        tensors = torch.load(path, "cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError) as error:
        raise AsrtkError(f"{path}: damaged, or holds more than weights, so it is not loaded") from error
    for name, tensor in tensors.items():
        head = tensor.flatten()[:_BYTES_HASHED].contiguous().view(torch.uint8)
        yield name, head[:_BYTES_HASHED].numpy().tobytes()


def _tensor_heads(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix == ".bin":
        yield from _pickled_heads(path)
        return
    with path.open("rb") as stream:
        (length,) = struct.unpack("<Q", stream.read(8))
        for name, entry in json.loads(stream.read(min(length, _LONGEST_HEADER))).items():
            if name != "__metadata__":
                start, stop = entry["data_offsets"]
                if 8 + length + stop > path.stat().st_size:
                    raise ValueError("cut off")
                stream.seek(8 + length + start)
                yield name, stream.read(min(stop - start, _BYTES_HASHED))


@dataclass(frozen=True)
class Checkpoint:
    name: str
    folder: Path

    @classmethod
    def find(cls, path: Path) -> "Checkpoint":
        """A local folder wins over a name on the hub."""
        _require_extra(str(path))
        found = cls(path.as_posix(), path if path.is_dir() else _downloaded(path.as_posix()))
        for file in found.folder.iterdir():
            note_input(file)
        return found

    def check_files(self) -> None:
        """The libraries that run a model take its settings on trust, and fail far from the cause."""
        if not _weight_files(self.folder):
            raise AsrtkError(f"{self.name}: lacks its weights, model.safetensors")
        _ = self.preprocessing
        for file in _TOKENIZER_FILES:
            if (self.folder / file).exists():
                self.settings(file)
        for key in _SIZES:
            size = self.config.get(key, 1)
            if not isinstance(size, int) or size < 1:
                raise AsrtkError(f"{self.folder / 'config.json'}: {key} is {size!r}; it must be 1 or more")

    def state_of_files(self) -> list[tuple[object, ...]]:
        """Changes whenever a file does, as `fingerprint` may not. For the keys of caches."""
        files = [(path, path.stat()) for path in sorted(self.folder.iterdir()) if path.is_file()]
        return [
            (os.path.realpath(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            for path, status in files
        ]

    def settings(self, file: str) -> dict[str, Any]:
        try:
            found = json.loads((self.folder / file).read_bytes())
        except FileNotFoundError:
            raise AsrtkError(f"{self.name}: lacks {file}") from None
        except ValueError as error:
            raise AsrtkError(f"{self.folder / file}: damaged ({error})") from None
        if not isinstance(found, dict):
            raise AsrtkError(f"{self.folder / file}: damaged (not a JSON object)")
        return found

    @cached_property
    def config(self) -> dict[str, Any]:
        return self.settings("config.json")

    @cached_property
    def preprocessing(self) -> dict[str, Any]:
        """Newer versions of transformers keep these in the processor's file."""
        older, newer = "preprocessor_config.json", "processor_config.json"
        if (self.folder / older).exists() or not (self.folder / newer).exists():
            return self.settings(older)
        return self.settings(newer).get("feature_extractor") or self.settings(older)

    @property
    def sample_rate(self) -> int:
        return self.preprocessing.get("sampling_rate", 16000)

    @cached_property
    def fingerprint(self) -> str:
        """Of the first values of each tensor, whatever their names and files.

        Stored files refer to it, so it must not change. It tells models apart, but not damaged copies.
        """
        heads = set()
        for path in _weight_files(self.folder):
            try:
                heads |= {head for name, head in _tensor_heads(path) if UNUSED_WEIGHT not in name}
            except (ValueError, KeyError, TypeError, AttributeError, struct.error) as error:
                raise AsrtkError(f"{path}: damaged ({error}); fetch it again") from error
        return hashlib.sha256(b"".join(sorted(heads))).hexdigest()[:16]
