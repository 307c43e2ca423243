"""Whisper for decoding: on CTranslate2, through faster-whisper."""

import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from asrtk.adapt.steps import Chain, chain_digests
from asrtk.base.atomic import atomic_folder
from asrtk.base.cache import cache_path
from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint

_PRECISION = "int8"
_CONVERSIONS_KEPT = 3  # of one model: itself and a few voices
_TOKENS_A_SECOND, _MOST_TOKENS = 20, 224  # the second is Whisper's own bound on a window
# Text that compresses better than this is a loop, by Whisper's own rule. Its remedy, sampling, would make
# results vary, so the second try is barred from repeating more than a few tokens.
_LOOPING_RATIO, _LONGEST_REPEAT = 2.4, 3
_FRAMES_TIMED = 100  # where only the probabilities of an alignment are wanted
_FULL_SCALE = 32768


class TimedWord(NamedTuple):
    label: str
    start: float
    end: float
    probability: float


def most_tokens(seconds: float) -> int:
    """Ends a loop early. No language needs so many."""
    return min(10 + round(_TOKENS_A_SECOND * seconds), _MOST_TOKENS)


class Runtime:
    """Converted models are cached, so that decoding again with one adaptation starts at once."""

    def __init__(self, checkpoint: Checkpoint, device: str) -> None:
        self._checkpoint, self._device = checkpoint, device
        self._loaded: tuple[object, Any] = None, None

    def _opened(self, folder: Path, threads: int) -> Any:
        from faster_whisper import WhisperModel

        class Remembering(WhisperModel):
            def encode(self, features: np.ndarray) -> Any:
                self.encoded = super().encode(features)
                return self.encoded

        kind, _, index = self._device.partition(":")
        return Remembering(str(folder), kind, int(index or 0), _PRECISION, threads, local_files_only=True)

    def _converted(self, chain: Chain, cached: Path | None, threads: int) -> Any:
        from asrtk.neural.exporting import write_ctranslate2

        def converted_in(folder: Path) -> Any:
            write_ctranslate2(self._checkpoint, chain, folder, _PRECISION)
            try:
                return self._opened(folder, threads)
            except (RuntimeError, ValueError) as error:
                raise AsrtkError(f"{self._checkpoint.name} cannot run on {self._device}: {error}") from error

        if cached is not None:
            with suppress(OSError):
                cached.parent.mkdir(parents=True, exist_ok=True)
                older = sorted(cached.parent.glob("[!.]*"), key=os.path.getmtime)[: 1 - _CONVERSIONS_KEPT]
                for folder in [cached, *older]:
                    shutil.rmtree(folder, ignore_errors=True)
        if cached is None or not os.access(cached.parent, os.W_OK):
            with TemporaryDirectory() as temporary:
                return converted_in(Path(temporary))
        # Another process may have put the same conversion there meanwhile.
        names = frozenset(("model.bin", "config.json", "vocabulary.json", "tokenizer.json", "asrtk.json"))
        with atomic_folder(cached, names | {"preprocessor_config.json"}) as folder:
            return converted_in(folder)

    def model(self, chain: Chain, threads: int) -> Any:
        name = chain_digests(chain)["adaptation"] or "stock"
        if self._loaded[0] != (name, threads):
            self._loaded = None, None
            cached, model = cache_path(f"whisper-{self._checkpoint.fingerprint}/{name}"), None
            if cached is not None and (cached / "tokenizer.json").is_file():
                with suppress(Exception):  # damaged, or just removed by another process
                    model = self._opened(cached, threads)
                    os.utime(cached)
            self._loaded = (name, threads), model or self._converted(chain, cached, threads)
        return self._loaded[1]


class Window(NamedTuple):
    words: list[TimedWord]
    # These two hold until the model hears another window.
    score: Callable[[Sequence[str]], float]  # any text's log probability
    expecting: Callable[[Sequence[str]], list[str]]  # the words heard when prompted with the first terms


def _tokenizer(model: Any, language: str) -> Any:
    from faster_whisper.tokenizer import Tokenizer

    return Tokenizer(model.hf_tokenizer, model.model.is_multilingual, "transcribe", language)


def transcribe(model: Any, samples: np.ndarray, language: str | None, timed: bool) -> Window:
    """One window, greedily. Without `timed`, every word spans it all."""
    seconds = len(samples) / model.feature_extractor.sampling_rate

    def first_segment(**options: Any) -> tuple[Any, Any]:
        segments, found = model.transcribe(
            samples / _FULL_SCALE,
            language,
            beam_size=1,
            temperature=0,
            condition_on_previous_text=False,
            without_timestamps=True,
            max_new_tokens=most_tokens(seconds),
            word_timestamps=timed,
            **options,
        )
        # After timing the words, faster-whisper would listen to the silence behind the last one again.
        return next(iter(segments), None), found

    segment, found = first_segment()
    if segment is not None and segment.compression_ratio > _LOOPING_RATIO:
        segment, found = first_segment(no_repeat_ngram_size=_LONGEST_REPEAT + 1)

    def expecting(terms: Sequence[str]) -> list[str]:
        tokenizer = _tokenizer(model, found.language)
        prompt = model.get_prompt(tokenizer, [], without_timestamps=True, hotwords=", ".join(terms) + ".")
        longest = min(len(prompt) + most_tokens(seconds), model.max_length)
        (result,) = model.model.generate(model.encoded, [prompt], beam_size=1, max_length=longest)
        return tokenizer.decode(result.sequences_ids[0]).split()

    def score(words: Sequence[str]) -> float:
        tokenizer = _tokenizer(model, found.language)
        tokens = tokenizer.encode(" " + " ".join(words))
        (aligned,) = model.model.align(model.encoded, tokenizer.sot_sequence, [tokens], _FRAMES_TIMED)
        return float(np.log(np.maximum(aligned.text_token_probs, 1e-30)).sum())

    if segment is None:
        return Window([], score, expecting)
    if not timed:
        return Window([TimedWord(word, 0, seconds, 1.0) for word in segment.text.split()], score, expecting)
    words: list[TimedWord] = []
    for piece in segment.words:
        if words and not piece.word[0].isspace():  # as in `e-mail`, or in a script without spaces
            last = words.pop()
            words.append(TimedWord(last.label + piece.word, last.start, piece.end, last.probability))
        else:
            words.append(TimedWord(piece.word.strip(), piece.start, piece.end, piece.probability))
    return Window(
        [word._replace(label=part) for word in words for part in word.label.split()], score, expecting
    )
