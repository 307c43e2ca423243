"""Reading a CTC checkpoint. Only `load_network` imports PyTorch."""

import math
from pathlib import Path
from typing import Any

from asrtk.base.batch import sample_of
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
# Signs of a phonetic alphabet. Those that some languages are spelt with, as ɛ and ŋ, are left out.
_IPA_SIGNS, _FEWEST_IPA_SIGNS = frozenset("ˈˌːɹɾʁɡɚɝɐɒɑʎɕʑʂʐɜɫʰʲɦɯɴʀɻʏɰɱʝɟɭɳʈ"), 4
_ARPABET = frozenset("aa ae ah ao aw ay eh ey ih iy ow oy uh uw dh hh jh zh".split())  # noqa: SIM905
_FEWEST_ARPABET_PHONES, _MOST_PHONES = 15, 200  # among more tokens, these would be pieces of words


def includes(checkpoint: Checkpoint) -> bool:
    architectures = checkpoint.config.get("architectures") or ["ForCTC"]
    return checkpoint.config.get("model_type") in _MODEL_TYPES and any(
        "ForCTC" in name for name in architectures
    )


def _writes_phonemes(checkpoint: Checkpoint) -> bool:
    settings = checkpoint.optional_settings("tokenizer_config.json")
    if "Phoneme" in str(settings.get("tokenizer_class") or checkpoint.config.get("tokenizer_class")):
        return True
    tokens = checkpoint.settings("vocab.json")  # a nested one gives the languages' codes, which are no phones
    unstressed = {token.lower().rstrip("012") for token in tokens}
    is_arpabet = len(tokens) <= _MOST_PHONES and len(_ARPABET & unstressed) >= _FEWEST_ARPABET_PHONES
    return is_arpabet or len(_IPA_SIGNS.intersection("".join(tokens))) >= _FEWEST_IPA_SIGNS


def check_settings(checkpoint: Checkpoint) -> None:
    if _writes_phonemes(checkpoint):
        raise AsrtkError(
            f"{checkpoint.name}: a phoneme model, which writes speech sounds and not words. Give a model "
            "that writes letters, such as facebook/mms-1b-all; for phones, give en-us with `phone_loop=`"
        )
    if checkpoint.config.get("add_adapter"):
        raise AsrtkError(
            f"{checkpoint.name}: has an adapter that changes the frame rate, which asrtk cannot run"
        )


def bundled_language_model(checkpoint: Checkpoint) -> Path | None:
    """The n-gram model of a Wav2Vec2ProcessorWithLM, or its folder. It need not have been downloaded."""
    folder = checkpoint.tokenizer_folder / "language_model"
    settings = (checkpoint.preprocessing, checkpoint.optional_settings("tokenizer_config.json"))
    if folder.is_dir() or any("WithLM" in str(stated.get("processor_class")) for stated in settings):
        return min(folder.glob("*.arpa*"), default=folder)
    return None


def frame_samples(checkpoint: Checkpoint) -> int:
    return math.prod(checkpoint.config.get("conv_stride", [320]))


def read_alphabet(checkpoint: Checkpoint, language: str | None) -> Alphabet:
    config, numbers = checkpoint.config, checkpoint.settings("vocab.json")
    numbers = numbers[checkpoint.language] if checkpoint.language else numbers
    if not all(isinstance(number, int) for number in numbers.values()):
        raise AsrtkError(f"{checkpoint.file('vocab.json')}: damaged (a token has no number)")
    named = {number: token for token, number in numbers.items()}
    tokens = [named.get(at, f"<{at}>") for at in range(config.get("vocab_size", len(named)))]
    beyond = [token for token, number in numbers.items() if number >= len(tokens) and len(token) == 1]
    if beyond and (checkpoint.language or checkpoint.tokenizer_folder != checkpoint.folder):
        raise AsrtkError(
            f"{checkpoint.file('vocab.json')}: is another model's; {checkpoint.name} has {len(tokens)} "
            f"outputs, and none for {sample_of(beyond)}"
        )
    settings = checkpoint.optional_settings("tokenizer_config.json")
    separator, blank = (
        str(token.get("content") if isinstance(token, dict) else token or "")
        for token in (settings.get("word_delimiter_token"), settings.get("pad_token"))
    )
    padding: int = config.get("pad_token_id") or 0
    return Alphabet(tokens, numbers.get(blank, padding), separator or "|", language)


def load_network(checkpoint: Checkpoint, device: str = "cpu") -> Any:
    from transformers import MODEL_FOR_CTC_MAPPING

    return load_frozen(checkpoint, MODEL_FOR_CTC_MAPPING, device)
