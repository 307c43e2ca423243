"""Reading a Whisper checkpoint. Only the `load_` functions import transformers and PyTorch."""

import re
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import load_frozen, loading
from asrtk.neural.tensors import Tensors
from asrtk.neural.whisper.tokens import read_tokens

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


def generation_settings(checkpoint: Checkpoint) -> dict[str, Any]:
    """The checkpoint's, with what other programs need and a fine-tune often lacks."""
    tokens, stated = read_tokens(checkpoint), checkpoint.optional_settings("generation_config.json")
    implied: dict[str, Any] = {
        "decoder_start_token_id": tokens.start,
        **dict.fromkeys(("bos_token_id", "eos_token_id", "pad_token_id"), tokens.end),
        "no_timestamps_token_id": tokens.no_timestamps,
        "prev_sot_token_id": tokens.previous,
        "max_length": checkpoint.config.get("max_target_positions", 448),
        "suppress_tokens": tokens.suppressed,
        "begin_suppress_tokens": tokens.suppressed_at_start,
        "is_multilingual": bool(tokens.languages),
    }
    if tokens.languages:
        implied["lang_to_id"] = {f"<|{code}|>": token for code, token in tokens.languages.items()}
        implied["task_to_id"] = {
            task: tokens.tokenizer.token_to_id(f"<|{task}|>") for task in ("transcribe", "translate")
        }
    if tokens.default_language:
        implied["language"] = f"<|{tokens.default_language}|>"
    # With `_from_model_config`, transformers drops the settings that only Whisper has.
    kept = {key: value for key, value in stated.items() if value not in (None, {}) and key[:1] != "_"}
    return implied | kept | {"alignment_heads": alignment_heads(checkpoint)}


def load_tokenizer(checkpoint: Checkpoint) -> Any:
    """That of transformers."""
    from transformers import WhisperTokenizer

    with loading(checkpoint):
        return WhisperTokenizer.from_pretrained(
            checkpoint.tokenizer_folder, local_files_only=True, clean_up_tokenization_spaces=False
        )


def load_extractor(checkpoint: Checkpoint) -> Any:
    from transformers import WhisperFeatureExtractor

    with loading(checkpoint):
        return WhisperFeatureExtractor.from_dict(dict(checkpoint.preprocessing))


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    from transformers import MODEL_FOR_SPEECH_SEQ_2_SEQ_MAPPING

    return load_frozen(checkpoint, MODEL_FOR_SPEECH_SEQ_2_SEQ_MAPPING, device)
