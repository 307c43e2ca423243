"""Which files make up a model, in the layouts of transformers and PEFT."""

import json
import re
from pathlib import Path
from typing import Any

from asrtk.base.errors import AsrtkError

CONFIG, ADAPTER_CONFIG = "config.json", "adapter_config.json"
WEIGHTS = ("model*.safetensors", "pytorch_model*.bin")  # in order of preference
ADAPTER_WEIGHTS = ("adapter_model.safetensors", "adapter_model.bin")
PREPROCESSING = ("preprocessor_config.json", "processor_config.json")
TOKENIZER_FILES = (
    *("tokenizer.json", "tokenizer_config.json", "vocab.json", "merges.txt"),
    *("added_tokens.json", "special_tokens_map.json", "normalizer.json"),
)
_SHARD = re.compile(r"(.+)-\d+-of-(\d+)(\..+)")


def read_settings(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise AsrtkError(f"{path}: damaged ({error})") from None
    if not isinstance(found, dict):
        raise AsrtkError(f"{path}: damaged (not a JSON object)")
    return found


def first_file(folder: Path, names: tuple[str, ...]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def all_weight_files(folder: Path) -> list[Path]:
    """Those of the preferred kind, with variants such as model.fp16.safetensors."""
    found = (
        sorted(path for path in folder.glob(pattern) if ".fp32" not in path.name and path.is_file())
        for pattern in WEIGHTS
    )
    return next(filter(None, found), [])


def weight_files(folder: Path) -> list[Path]:
    """One whole set: a single file, or every shard, including any that is missing."""
    if not (found := all_weight_files(folder)):
        return []
    plainest = min(found, key=lambda path: (path.name.count("."), len(path.name)))
    if (shard := _SHARD.fullmatch(plainest.name)) is None:
        return [plainest]
    stem, count, suffix = shard.groups()
    numbers = range(1, min(int(count), 99999) + 1)
    return [folder / f"{stem}-{number:0{len(count)}}-of-{count}{suffix}" for number in numbers]


def is_adapter(folder: Path) -> bool:
    """A folder that also holds whole weights is an adapter on those, as it is for transformers."""
    return (folder / ADAPTER_CONFIG).is_file() and (
        first_file(folder, ADAPTER_WEIGHTS) is not None or not weight_files(folder)
    )


def has_weights(folder: Path) -> bool:
    if is_adapter(folder):
        return first_file(folder, ADAPTER_WEIGHTS) is not None
    return bool(files := weight_files(folder)) and all(path.is_file() for path in files)


def is_whisper(folder: Path) -> bool:
    return (folder / CONFIG).is_file() and read_settings(folder / CONFIG).get("model_type") == "whisper"


def has_tokenizer(folder: Path, for_whisper: bool) -> bool:
    if not for_whisper:
        return (folder / "vocab.json").is_file()
    has_pair = (folder / "vocab.json").is_file() and (folder / "merges.txt").is_file()
    return has_pair or (folder / "tokenizer.json").is_file()


def absent_settings(folder: Path) -> list[str]:
    """The files that would be read, if the model had them."""
    wanted = [ADAPTER_CONFIG if is_adapter(folder) else CONFIG, "tokenizer_config.json"]
    if not is_adapter(folder):
        for_whisper = is_whisper(folder)
        if for_whisper:
            wanted += ["generation_config.json", "tokenizer.json"]
        if not first_file(folder, PREPROCESSING):
            wanted += PREPROCESSING
        if not has_tokenizer(folder, for_whisper):
            wanted += ["vocab.json", "merges.txt"] if for_whisper else ["vocab.json"]
    return [name for name in wanted if not (folder / name).is_file()]


def is_model_folder(folder: Path) -> bool:
    """Whether it is meant as one. It may still lack files."""
    return first_file(folder, (CONFIG, ADAPTER_CONFIG, *ADAPTER_WEIGHTS)) is not None or bool(
        weight_files(folder)
    )
