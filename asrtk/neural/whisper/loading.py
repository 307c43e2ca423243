"""Reading a Whisper checkpoint. Only `load_network` imports PyTorch."""

import re
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import load_frozen
from asrtk.neural.tensors import Tensors

_FRONT_END = {"feature_size": 80, "sampling_rate": 16000, "hop_length": 160, "n_fft": 400}


def includes(checkpoint: Checkpoint) -> bool:
    return checkpoint.config.get("model_type") == "whisper"


def check_settings(checkpoint: Checkpoint) -> None:
    needed = _FRONT_END | {"feature_size": checkpoint.config.get("num_mel_bins", 80)}
    for key, value in needed.items():
        if (given := checkpoint.preprocessing.get(key, _FRONT_END[key])) != value:
            raise AsrtkError(
                f"{checkpoint.name}: {key} is {given!r} in preprocessor_config.json; the model needs {value}"
            )
    for name in Tensors(checkpoint).shapes:
        layer = re.match(r"model\.(encoder|decoder)\.layers\.(\d+)\.", name)
        if layer and int(layer[2]) >= checkpoint.config.get(f"{layer[1]}_layers", 4):
            raise AsrtkError(f"{checkpoint.name}: config.json has no place for its weights {name}")


def frame_samples(checkpoint: Checkpoint) -> int:
    """The encoder halves the rate of the spectrogram's frames."""
    return 2 * checkpoint.preprocessing.get("hop_length", _FRONT_END["hop_length"])


def alignment_heads(checkpoint: Checkpoint) -> list[list[int]]:
    """The layer and number of each head of the cross-attention that follows the speech.

    A distilled model may still list its teacher's. As in OpenAI's code, the later layers then serve.
    """
    config = checkpoint.config
    layers, heads = config.get("decoder_layers", 4), config.get("decoder_attention_heads", 6)
    existing = [[layer, head] for layer in range(layers) for head in range(heads)]
    listed = checkpoint.optional_settings("generation_config.json").get("alignment_heads")
    if isinstance(listed, list) and listed and all(pair in existing for pair in listed):
        return listed
    return existing[layers // 2 * heads :]


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    network = load_frozen(checkpoint, "WhisperForConditionalGeneration", device)
    network.generation_config.alignment_heads = alignment_heads(checkpoint)
    return network
