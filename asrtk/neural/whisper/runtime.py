"""Whisper for decoding: on CTranslate2, through faster-whisper."""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrtk.adaptation.steps import Chain, chain_digests
from asrtk.base.batch import log
from asrtk.base.cache import cache_path
from asrtk.base.errors import AsrtkError
from asrtk.base.temporary import scratch_folder, temporary_beside
from asrtk.base.version import __version__
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.whisper.export import convert_to_ctranslate2
from asrtk.neural.whisper.listening import Hypothesis, TimedWord
from asrtk.neural.whisper.voice_activity import Stretch

_PRECISION = "int8"
_CONVERSIONS_KEPT = 3  # of one model: itself and a few voices
# The rate ends a loop early. Fast speech in an Indic script, at up to three tokens a letter, stays below it.
_TOKENS_A_SECOND, _MOST_TOKENS = 50, 220
_LONGEST_REPEAT = 3  # tokens, where repeats are barred
_FRAMES_TIMED = 100  # where only the probabilities of an alignment are wanted
_FULL_SCALE = 32768


def most_tokens(seconds: float) -> int:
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

    def _check_device(self) -> None:
        """Before the cache is opened, so that this failure is not taken for damage there."""
        import ctranslate2

        kind, _, index = self._device.partition(":")
        try:
            ctranslate2.get_supported_compute_types(kind, int(index or 0))
        except (RuntimeError, ValueError) as error:
            raise AsrtkError(f"{self._checkpoint.name} cannot run on {self._device}: {error}") from error

    def _cached_folder(self, chain: Chain) -> Path | None:
        tools = [__version__, version("ctranslate2"), version("transformers"), _PRECISION]
        key = repr([self._checkpoint.state_of_files(), chain_digests(chain)["adaptation"], tools])
        name = hashlib.sha256(key.encode()).hexdigest()[:32]
        return cache_path(f"whisper-{self._checkpoint.fingerprint}/{name}")

    def _converted_in(self, folder: Path, chain: Chain, threads: int) -> Any:
        folder.mkdir(parents=True)
        convert_to_ctranslate2(self._checkpoint, chain, folder, _PRECISION)
        return self._opened(folder, threads)

    def _converted(self, chain: Chain, cached: Path | None, threads: int) -> Any:
        if cached is not None:
            try:
                with temporary_beside(cached) as folder:
                    model = self._converted_in(folder, chain, threads)
                    _keep(folder, cached)
                return model
            except AsrtkError:
                raise
            except Exception as error:  # the libraries that write each have their own for a full disk
                log.warning("the converted model cannot be kept in %s: %s", cached.parent, error)
        with scratch_folder() as scratch:
            return self._converted_in(scratch / "model", chain, threads)

    def model(self, chain: Chain, threads: int) -> Any:
        wanted = chain_digests(chain)["adaptation"], threads
        if self._loaded[0] != wanted:
            self._check_device()
            self._loaded = None, None
            cached, model = self._cached_folder(chain), None
            if cached is not None and (cached / "tokenizer.json").is_file():
                with suppress(Exception):  # damaged, or just removed by another process
                    model = self._opened(cached, threads)
                    os.utime(cached)
            self._loaded = wanted, model or self._converted(chain, cached, threads)
        return self._loaded[1]


def _keep(conversion: Path, cached: Path) -> None:
    with suppress(OSError):  # another process may be doing the same
        oldest = sorted(cached.parent.glob("[!.]*"), key=os.path.getmtime)[: 1 - _CONVERSIONS_KEPT]
        for folder in [cached, *oldest]:
            shutil.rmtree(folder, ignore_errors=True)
        conversion.rename(cached)


class Window(NamedTuple):
    hypothesis: Hypothesis
    language: str  # as it was given, or detected
    # These two hold until the model hears another window.
    score: Callable[[Sequence[str]], float]  # any text's log probability
    expecting: Callable[[Sequence[str]], list[str]]  # the words heard when prompted with the first terms


def _tokenizer(model: Any, language: str) -> Any:
    from faster_whisper.tokenizer import Tokenizer

    return Tokenizer(model.hf_tokenizer, model.model.is_multilingual, "transcribe", language)


def transcribe(model: Any, samples: np.ndarray, language: str | None, bar_repeats: bool) -> Window:
    """One window, greedily."""
    cap = most_tokens(len(samples) / model.feature_extractor.sampling_rate)
    segments, found = model.transcribe(
        samples / _FULL_SCALE,
        language,
        beam_size=1,
        temperature=0,
        condition_on_previous_text=False,
        without_timestamps=True,
        max_new_tokens=2 * cap,  # CTranslate2 stops at half of what it is given
        word_timestamps=True,
        no_repeat_ngram_size=_LONGEST_REPEAT + 1 if bar_repeats else 0,
    )
    # After timing the words, faster-whisper would listen to the silence behind the last one again.
    segment = next(iter(segments), None)

    def expecting(terms: Sequence[str]) -> list[str]:
        tokenizer = _tokenizer(model, found.language)
        prompt = model.get_prompt(tokenizer, [], without_timestamps=True, hotwords=", ".join(terms) + ".")
        longest = min(len(prompt) + 2 * cap, model.max_length)
        (result,) = model.model.generate(model.encoded, [prompt], beam_size=1, max_length=longest)
        return tokenizer.decode(result.sequences_ids[0]).split()

    def score(words: Sequence[str]) -> float:
        tokenizer = _tokenizer(model, found.language)
        tokens = tokenizer.encode(" " + " ".join(words))
        (aligned,) = model.model.align(model.encoded, tokenizer.sot_sequence, [tokens], _FRAMES_TIMED)
        return float(np.log(np.maximum(aligned.text_token_probs, 1e-30)).sum())

    if segment is None:
        return Window(Hypothesis([], [], False), found.language, score, expecting)
    words: list[TimedWord] = []
    for piece in segment.words:
        if words and not piece.word[0].isspace():  # as in `e-mail`, or in a script without spaces
            last = words.pop()
            words.append(TimedWord(last.label + piece.word, last.start, piece.end, last.probability))
        else:
            words.append(TimedWord(piece.word.strip(), piece.start, piece.end, piece.probability))
    words = [word._replace(label=part) for word in words for part in word.label.split()]
    spans = [Stretch(piece.start, piece.end) for piece in segment.words]
    return Window(Hypothesis(words, spans, len(segment.tokens) >= cap), found.language, score, expecting)
