"""Reading a Whisper checkpoint. Only `load_network` imports PyTorch."""

from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import load_frozen

_FRONT_END = {"feature_size": 80, "sampling_rate": 16000, "hop_length": 160, "n_fft": 400}


def includes(checkpoint: Checkpoint) -> bool:
    return checkpoint.config.get("model_type") == "whisper"


def check_settings(checkpoint: Checkpoint) -> None:
    if not any((checkpoint.folder / name).exists() for name in ("tokenizer.json", "vocab.json")):
        raise AsrtkError(f"{checkpoint.name}: lacks tokenizer.json")
    needed = _FRONT_END | {"feature_size": checkpoint.config.get("num_mel_bins", 80)}
    for key, value in needed.items():
        if (given := checkpoint.preprocessing.get(key, _FRONT_END[key])) != value:
            raise AsrtkError(
                f"{checkpoint.name}: {key} is {given!r} in preprocessor_config.json; the model needs {value}"
            )


def frame_samples(checkpoint: Checkpoint) -> int:
    """The encoder halves the rate of the spectrogram's frames."""
    return 2 * checkpoint.preprocessing.get("hop_length", _FRONT_END["hop_length"])


def languages(checkpoint: Checkpoint) -> list[str]:
    """The codes of those that it can be asked for."""
    tokens = checkpoint.settings("generation_config.json").get("lang_to_id") or {}
    return [token[2:-2] for token in tokens] or ["en"]


def alignment_heads(checkpoint: Checkpoint) -> list[list[int]]:
    """The layer and number of each head of the cross-attention that follows the speech.

    A distilled model may still list its teacher's. As in OpenAI's code, the later layers then serve.
    """
    config = checkpoint.config
    layers, heads = config.get("decoder_layers", 4), config.get("decoder_attention_heads", 6)
    existing = [[layer, head] for layer in range(layers) for head in range(heads)]
    has_list = (checkpoint.folder / "generation_config.json").exists()
    listed = checkpoint.settings("generation_config.json").get("alignment_heads") if has_list else None
    if isinstance(listed, list) and listed and all(pair in existing for pair in listed):
        return listed
    return existing[layers // 2 * heads :]


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    network = load_frozen(checkpoint, "WhisperForConditionalGeneration", device)
    network.generation_config.alignment_heads = alignment_heads(checkpoint)
    return network
