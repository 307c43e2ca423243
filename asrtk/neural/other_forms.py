"""Forms of a model that asrtk does not run. Each is named, with what to give instead."""

import re
import zipfile
from pathlib import Path

from asrtk.base.batch import sample_of
from asrtk.neural.model_files import (
    ADAPTER_CONFIG,
    CONFIG,
    is_adapter,
    is_model_folder,
    read_settings,
    weight_files,
)

_SIZE = re.compile(r"(?:tiny|base|small|medium)(?:\.en)?|large-v3-turbo|large-v[23]")
_MAGICS = {b"lmgg": "whisper.cpp's ggml file", b"GGUF": "a GGUF file, as for whisper.cpp or llama.cpp"}
_FILES = {".nemo": "a NeMo model", ".onnx": "an ONNX model", ".tflite": "a TensorFlow Lite model"}
_CTRANSLATE2 = "a CTranslate2 model, as faster-whisper runs"
_SETTINGS = {"suppress_ids": _CTRANSLATE2, "n_audio_ctx": "an MLX model"}
_FOLDERS = {
    "model.bin": _CTRANSLATE2,
    "*.onnx": "an ONNX model",
    "onnx/*.onnx": "an ONNX model",
    "openvino_*.xml": "an OpenVINO model",
    "*.mlmodelc": "a Core ML model",
    "flax_model*": "a model with Flax's weights alone",
    "tf_model*": "a model with TensorFlow's weights alone",
    "ggml-*.bin": "whisper.cpp's ggml files",
    "hyperparams.yaml": "a SpeechBrain model",
}


def _advice(name: str) -> str:
    size = _SIZE.search(name.lower())
    return (
        "asrtk needs the model in the form of transformers: give its folder, or its name on the Hugging Face "
        f"hub, such as openai/whisper-{size[0] if size else 'base'}"
    )


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _is_openais(path: Path) -> bool:
    """By the names in its pickle, which is not run."""
    try:
        with zipfile.ZipFile(path) as archive:
            pickles = [name for name in archive.namelist() if name.endswith("data.pkl")]
            return any(b"n_audio_ctx" in archive.open(name).read(1 << 20) for name in pickles)
    except zipfile.BadZipFile:
        return b"n_audio_ctx" in _start(path, 1 << 20)


def _of_file(path: Path) -> str | None:
    start = _start(path, 4)
    if form := _MAGICS.get(start) or _FILES.get(path.suffix):
        return f"{form}; {_advice(path.name)}"
    is_pickle = start.startswith((b"PK\x03\x04", b"\x80\x02"))
    if is_pickle and _is_openais(path):
        return f"OpenAI's .pt file of Whisper; {_advice(path.name)}"
    is_weights = path.suffix in (".safetensors", ".pt", ".pth", ".ckpt") or (
        is_pickle and path.suffix == ".bin"
    )
    if (is_weights or path.name in (CONFIG, ADAPTER_CONFIG)) and is_model_folder(path.parent):
        return f"one file of a model; give its folder, {path.parent}"
    return f"PyTorch weights without their settings; {_advice(path.name)}" if is_weights else None


def _of_folder(folder: Path, name: str) -> str | None:
    config = read_settings(folder / CONFIG) if (folder / CONFIG).is_file() else {}
    for key, form in _SETTINGS.items():  # of a model on the hub, only the settings have been fetched
        if key in config and "d_model" not in config:
            return f"{form}; {_advice(name)}"
    if weight_files(folder) or is_adapter(folder):
        return None
    for pattern, form in _FOLDERS.items():
        if any(folder.glob(pattern)):
            return f"{form}; {_advice(name)}"
    patterns = ("checkpoint-*", "adapter_model", "models--*")
    inside = [path for pattern in patterns for path in folder.glob(pattern) if path.is_dir()]
    if models := [path for path in inside if is_model_folder(path) or path.name.startswith("models--")]:
        latest_first = sorted(models, key=lambda path: (len(path.name), path.name), reverse=True)
        return f"holds models, but is none itself; give one of {sample_of(list(map(str, latest_first)), 3)}"
    return None


def refusal(path: Path, name: str) -> str | None:
    """Why this file or folder, which the user calls `name`, cannot be run; None for any other form."""
    reason = _of_file(path) if path.is_file() else _of_folder(path, name) if path.is_dir() else None
    return reason and f"{name}: {reason}"
