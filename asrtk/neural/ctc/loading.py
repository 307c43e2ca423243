"""Reading a CTC checkpoint. Only `load_network` imports PyTorch."""

import math
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.language.alphabet import Alphabet
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.loading import load_frozen

_MODEL_TYPES = (
    "wav2vec2",
    "hubert",
    "wavlm",
    "data2vec-audio",
    "unispeech",
    "unispeech-sat",
    "wav2vec2-conformer",
)


def includes(checkpoint: Checkpoint) -> bool:
    architectures = checkpoint.config.get("architectures") or ["ForCTC"]
    return checkpoint.config.get("model_type") in _MODEL_TYPES and any(
        "ForCTC" in name for name in architectures
    )


def check_settings(checkpoint: Checkpoint) -> None:
    if checkpoint.config.get("add_adapter"):
        raise AsrtkError(
            f"{checkpoint.name}: has an adapter that changes the frame rate, which asrtk cannot run"
        )


def frame_samples(checkpoint: Checkpoint) -> int:
    return math.prod(checkpoint.config.get("conv_stride", [320]))


def read_alphabet(checkpoint: Checkpoint, language: str | None) -> Alphabet:
    config, numbers = checkpoint.config, checkpoint.settings("vocab.json")
    if not all(isinstance(number, int) for number in numbers.values()):
        raise AsrtkError(f"{checkpoint.name}: has an alphabet for each language; save it with one of them")
    named = {number: token for token, number in numbers.items()}
    tokens = [named.get(at, f"<{at}>") for at in range(config.get("vocab_size", len(named)))]
    has_settings = (checkpoint.folder / "tokenizer_config.json").exists()
    settings = checkpoint.settings("tokenizer_config.json") if has_settings else {}
    separator, blank = (
        str(token.get("content") if isinstance(token, dict) else token or "")
        for token in (settings.get("word_delimiter_token"), settings.get("pad_token"))
    )
    padding: int = config.get("pad_token_id") or 0
    return Alphabet(tokens, numbers.get(blank, padding), separator or "|", language)


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    return load_frozen(checkpoint, "AutoModelForCTC", device)
