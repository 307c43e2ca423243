"""Whisper's tokenizer and special tokens, from whichever files a checkpoint has. No PyTorch is needed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.language.codes import matching_languages
from asrtk.neural.checkpoint import Checkpoint

if TYPE_CHECKING:
    from tokenizers import Tokenizer

_END_IN_ENGLISH_MODELS = 50256  # their vocabulary lists the language tokens too, but they never learnt them
_LANGUAGE_TOKEN = re.compile(r"<\|([a-z]{2,3}(?:[-_]\w+)?)\|>")
_CONTROLS = (
    "startoftranscript",
    "translate",
    "transcribe",
    "startoflm",
    "startofprev",
    "nospeech",
    "nocaptions",
)
# What begins a speaker's tag, an annotation or music. OpenAI's decoder bars these.
_SYMBOLS = (
    *'"#()*+/:;<=>@[\\]^_`{|}~「」『』',
    *"<< >> <<< >>> -- --- -( -[ (' (\" (( )) ((( ))) [[ ]] {{ }} ♪♪ ♪♪♪".split(),  # noqa: SIM905
)
_MUSIC = "♩♪♫♬♭♮♯"


@dataclass(frozen=True)
class WhisperTokens:
    tokenizer: "Tokenizer"  # it adds no special tokens, and reads none in a text
    languages: dict[str, int]  # the token of each code; empty in a model for English alone
    default_language: str | None  # the one that it was fine-tuned for
    end: int
    start: int
    transcribe: int
    no_timestamps: int  # the timestamps follow it
    previous: int | None
    no_speech: int | None
    suppressed: list[int]
    suppressed_at_start: list[int]

    def encode(self, text: str) -> list[int]:
        return self.tokenizer.encode(text, add_special_tokens=False).ids

    def prompt(self, language: str) -> list[int]:
        """A model for English alone takes neither a language nor a task."""
        return [self.start, self.languages[language], self.transcribe] if self.languages else [self.start]


def _from_vocabulary_and_merges(checkpoint: Checkpoint) -> "Tokenizer":
    from tokenizers import AddedToken, Tokenizer, decoders, models, pre_tokenizers

    listed = checkpoint.optional_settings("tokenizer_config.json").get("added_tokens_decoder") or {}
    added = checkpoint.optional_settings("added_tokens.json")
    added |= {token["content"]: int(number) for number, token in listed.items()}
    vocabulary = checkpoint.settings("vocab.json") | added
    lines = (checkpoint.tokenizer_folder / "merges.txt").read_text("utf-8-sig").splitlines()
    merges = [line.split() for line in lines if line.strip() and not line.startswith("#version")]
    if {len(pair) for pair in merges} != {2}:
        raise AsrtkError(f"{checkpoint.file('merges.txt')}: damaged (it must list pairs of tokens)")
    tokenizer = Tokenizer(models.BPE(vocabulary, [(left, right) for left, right in merges]))
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    tokenizer.add_tokens(
        [
            AddedToken(token, special=token.startswith("<|"), normalized=False)
            for token in sorted({*added, "<|endoftext|>"} & vocabulary.keys(), key=vocabulary.__getitem__)
        ]
    )
    return tokenizer


def _stored_tokenizer(checkpoint: Checkpoint) -> "Tokenizer":
    from tokenizers import Tokenizer

    whole = checkpoint.file("tokenizer.json")
    if whole is None and not (checkpoint.file("vocab.json") and checkpoint.file("merges.txt")):
        raise AsrtkError(f"{checkpoint.name}: lacks tokenizer.json; copy it from the model's training run")
    try:
        return Tokenizer.from_file(str(whole)) if whole else _from_vocabulary_and_merges(checkpoint)
    except AsrtkError:
        raise
    except Exception as error:  # the library raises no narrower kind
        files = whole or f"{checkpoint.file('vocab.json')} or merges.txt"
        raise AsrtkError(f"{files}: damaged ({error})") from error


def _language_tokens(added: dict[str, int], generation: dict[str, Any], size: int) -> dict[str, int]:
    if added["<|endoftext|>"] == _END_IN_ENGLISH_MODELS or generation.get("is_multilingual") is False:
        return {}
    found = {match[1]: token for name, token in added.items() if (match := _LANGUAGE_TOKEN.fullmatch(name))}
    if isinstance(listed := generation.get("lang_to_id"), dict):  # a fine-tune may give a token a new use
        found |= {name.strip("<|>"): token for name, token in listed.items() if isinstance(token, int)}
    return {code: token for code, token in sorted(found.items(), key=lambda pair: pair[1]) if token < size}


def _default_language(checkpoint: Checkpoint, languages: dict[str, int], prefix: Iterable[int]) -> str | None:
    """`prefix` is what the tokenizer was set to put before each training text."""
    generation = checkpoint.optional_settings("generation_config.json")
    tokenizer_settings = checkpoint.optional_settings("tokenizer_config.json")

    def named(settings: dict[str, Any]) -> list[str]:
        if not languages or not (name := settings.get("language")):
            return []
        with suppress(UsageError):
            if isinstance(name, str) and (codes := matching_languages(name.strip("<|>"), languages)):
                return codes
        log.warning("%s states the language %s, which is not one of its own", checkpoint.name, name)
        return []

    def among(tokens: Iterable[object]) -> list[str]:
        return [code for token in tokens for code, number in languages.items() if number == token]

    def forced(settings: dict[str, Any]) -> list[str]:
        """OpenAI's multilingual models force English here, and their fine-tunes inherit that."""
        pairs = settings.get("forced_decoder_ids")
        tokens = (
            [pair[-1] for pair in pairs if isinstance(pair, list) and pair] if isinstance(pairs, list) else []
        )
        return [code for code in among(tokens) if code != "en"]

    stated = named(generation) + forced(generation) + forced(checkpoint.config) + named(checkpoint.config)
    return next(
        (code for code in stated + named(tokenizer_settings) + among(prefix) if code in languages), None
    )


def _non_speech(tokenizer: "Tokenizer") -> list[int]:
    def encoded(text: str) -> list[int]:
        return tokenizer.encode(text, add_special_tokens=False).ids

    spaced = [encoded(space + symbol) for symbol in _SYMBOLS for space in ("", " ")]
    # The musical signs share their first bytes with no letter, so those can be barred too.
    starts = [encoded(text)[:1] for text in (" -", " '", *_MUSIC, *(" " + sign for sign in _MUSIC))]
    return [tokens[0] for tokens in spaced + starts if len(tokens) == 1]


def read_tokens(checkpoint: Checkpoint) -> WhisperTokens:
    tokenizer, size = _stored_tokenizer(checkpoint), checkpoint.config.get("vocab_size", 51865)
    tokenizer.no_padding()
    tokenizer.no_truncation()
    prefix = tokenizer.encode("").ids
    tokenizer.post_processor, tokenizer.encode_special_tokens = None, True
    added = {token.content: number for number, token in tokenizer.get_added_tokens_decoder().items()}
    for name in ("<|endoftext|>", "<|startoftranscript|>", "<|transcribe|>", "<|notimestamps|>"):
        if added.get(name, size) >= size:
            raise AsrtkError(
                f"{checkpoint.tokenizer_folder}: the tokenizer lacks {name}, or is another model's; copy all "
                f"its files from the model that {checkpoint.name} was trained from"
            )
    generation = checkpoint.optional_settings("generation_config.json")

    def listed(key: str) -> list[int] | None:
        """A fine-tune may have emptied the list, in order to write brackets or quotation marks."""
        stated = (settings.get(key) for settings in (generation, checkpoint.config))
        tokens = next((tokens for tokens in stated if isinstance(tokens, list)), None)
        if tokens is None or -1 in tokens:  # OpenAI's sign for the usual ones
            return None
        if not all(isinstance(token, int) for token in tokens):
            raise AsrtkError(f"{checkpoint.name}: its {key} must be whole numbers")
        return [token for token in tokens if 0 <= token < size]

    suppressed, at_start = listed("suppress_tokens"), listed("begin_suppress_tokens")
    controls = [added[f"<|{name}|>"] for name in _CONTROLS if f"<|{name}|>" in added]
    languages, end = _language_tokens(added, generation, size), added["<|endoftext|>"]
    return WhisperTokens(
        tokenizer=tokenizer,
        languages=languages,
        default_language=_default_language(checkpoint, languages, prefix),
        end=end,
        start=added["<|startoftranscript|>"],
        transcribe=added["<|transcribe|>"],
        no_timestamps=added["<|notimestamps|>"],
        previous=added.get("<|startofprev|>"),
        no_speech=added.get("<|nospeech|>", added.get("<|nocaptions|>")),
        suppressed=sorted({*controls, *(_non_speech(tokenizer) if suppressed is None else suppressed)}),
        suppressed_at_start=[*tokenizer.encode(" ").ids, end] if at_start is None else at_start,
    )
