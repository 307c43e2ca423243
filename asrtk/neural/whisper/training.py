"""Whisper as something to train: short windows that act as full ones, and a loss on words alone."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import soxr
import torch
from torch.nn import functional
from transformers import DynamicCache, EncoderDecoderCache

from asrtk.base.errors import UtteranceError
from asrtk.language.styling import restyled
from asrtk.language.words import has_unspaced_script, is_word_character
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.recomputing import recompute_when_large
from asrtk.neural.training import Evaluation, Recipe, Sentence
from asrtk.neural.weights import Weights
from asrtk.neural.whisper.loading import load_extractor, load_network, load_tokenizer
from asrtk.neural.whisper.tokens import read_tokens
from asrtk.neural.whisper.transcriber import most_tokens


class _Updates(NamedTuple):
    layers: str  # a pattern of their names
    rate: float
    rank: int
    temperature: float


# These were chosen on the learners' training speakers.
_FOR_FEW = _Updates(r"\.encoder\..*(q_proj|v_proj|fc\d)$", 1e-3, 8, 2.0)
_FOR_MANY = _Updates(r"(q_proj|v_proj|fc\d|\.encoder\..*out_proj)$", 7e-4, 16, 1.3)
_MANY_SENTENCES = 200
_VECTOR_RATE = 1e-3
_SPEEDS = (0.9, 0.95, 1.0, 1.05, 1.1)
_MASKED_SHARE = 0.15  # of the bands, at most, in each of two masks
_THINNING = 48  # frames of padding that one frame stands for
_MARGIN_FRAMES = 15  # of padding, kept whole after the speech
_FEWEST_FRAMES = 150  # kept whole; with fewer, the thinned padding drowns the speech
_KEPT_TOKENS = 32  # of each distribution that must not drift
_SILENCE_SHARE = 0.2  # of the steps, which also hold the model's answer to silence in place
_LANGUAGES_TRIED = 3
# The spoken language's share of the detector's target. At 0, it often loses a speaker whom it was unsure of;
# at 1, it takes other languages for this one too.
_SPOKEN_LANGUAGE_SHARE = 0.25
_FULL_SCALE = 32768


class _Target(NamedTuple):
    tokens: list[int]  # with the prompt and the end mark
    is_word: torch.Tensor  # for each token but the first
    kept_tokens: torch.Tensor  # [tokens - 1, kept]: what the stock model expects, and how much
    kept_chances: torch.Tensor


class _Heard(NamedTuple):
    samples: np.ndarray
    language: str
    words: list[str]  # the stock model's
    plain: _Target
    timed: _Target


class WhisperNetwork:
    epochs = 3

    def __init__(self, checkpoint: Checkpoint, device: str) -> None:
        self._network = network = load_network(checkpoint, device)
        self._tokenizer, self._extractor = load_tokenizer(checkpoint), load_extractor(checkpoint)
        self._encoder, self._decoder = network.model.encoder, network.model.decoder
        self._end, self._start = self._tokenizer.eos_token_id, self._special("startoftranscript")
        self._no_times = self._special("notimestamps")
        tokens = read_tokens(checkpoint)
        self._languages, self._suppressed = tokens.languages, tokens.suppressed
        self.weights = Weights(network)
        recompute_when_large(self._encoder.layers)
        self._silence: _Heard | None = None
        self._silence_language: str | None = None
        self._attention_bias: torch.Tensor | None = None
        for layer in self._decoder.layers:
            layer.encoder_attn.register_forward_pre_hook(self._with_bias, with_kwargs=True)

    def recipe(self, sentences: int) -> Recipe:
        """A few sentences teach the encoder a voice. Hundreds also teach the decoder what is said."""
        vectors = [
            f"model.encoder.{name}"
            for name, parameter in self._encoder.named_parameters()
            if parameter.ndim == 1
        ]
        lora = _FOR_MANY if sentences >= _MANY_SENTENCES else _FOR_FEW
        matrices = [name for name, _ in self._network.named_modules() if re.search(lora.layers, name)]
        return Recipe(vectors, matrices, _VECTOR_RATE, lora.rate, lora.rank, lora.temperature)

    def _special(self, name: str) -> int:
        return self._tokenizer.convert_tokens_to_ids(f"<|{name}|>")

    def _with_bias(self, _: Any, args: tuple, options: dict[str, Any]) -> tuple[tuple, dict[str, Any]]:
        return args, options | {"attention_mask": self._attention_bias}

    def _mel(self, samples: np.ndarray) -> torch.Tensor:
        found = self._extractor(samples / _FULL_SCALE, sampling_rate=self._extractor.sampling_rate)
        return self.weights.tensor(found.input_features[0])

    def encoded(
        self, mel: torch.Tensor, samples: int | None = None, first: int = _THINNING // 2
    ) -> torch.Tensor:
        """The whole window, or, given the speech's length, one that costs little more than the speech.

        The model needs its padding: cut off, it hears nonsense. But the padding's frames differ only in
        position, so every 48th can stand for the others, with that weight in each attention's softmax.
        Training varies the `first` of them, so that it does not learn to lean on a few.
        """
        encoder, window = self._encoder, self._network.config.max_source_positions
        speech = window if samples is None else samples // (2 * self._extractor.hop_length)
        frames = max(speech + _MARGIN_FRAMES, _FEWEST_FRAMES)
        if frames > window - _THINNING:
            self._attention_bias = None
            return encoder(mel[None]).last_hidden_state
        heard = functional.gelu(
            encoder.conv2(functional.gelu(encoder.conv1(mel[None, :, : 2 * frames + 8])))
        )[0].T
        positions = encoder.embed_positions.weight
        padding = positions[frames + first :: _THINNING]
        states = torch.cat([heard[:frames] + positions[:frames], heard[frames + 1] + padding])[None]
        self._attention_bias = self.weights.tensor([[[[0] * frames + [math.log(_THINNING)] * len(padding)]]])
        for layer in encoder.layers:
            states = layer(states, self._attention_bias)
        return encoder.layer_norm(states)

    def _decoded(self, states: torch.Tensor, tokens: Sequence[int], cache: Any = None) -> Any:
        given = torch.tensor([tokens], device=states.device)
        return self._decoder(given, encoder_hidden_states=states, cache=cache, use_cache=cache is not None)

    def logits(self, states: torch.Tensor, tokens: Sequence[int]) -> torch.Tensor:
        """For the token after each of these."""
        return self._network.proj_out(self._decoded(states, tokens).last_hidden_state[0])

    def _prompt(self, language: str) -> list[int]:
        """A model for English alone takes neither a language nor a task."""
        return [
            self._start,
            *([self._languages[language], self._special("transcribe")] if self._languages else []),
        ]

    def _greedy(self, states: torch.Tensor, language: str, samples: int) -> list[str]:
        found, latest = list[int](), [*self._prompt(language), self._no_times]
        cache = EncoderDecoderCache(DynamicCache(), DynamicCache())
        while len(found) < most_tokens(samples / self._extractor.sampling_rate):
            output = self._decoded(states, latest, cache)
            logits = self._network.proj_out(output.last_hidden_state[0, -1])
            logits[self._suppressed] = -math.inf
            if (token := int(logits[: self._end + bool(found)].argmax())) == self._end:
                break
            found, latest = [*found, token], [token]
        return self._tokenizer.decode(found).split()

    def _tokens(self, words: Sequence[str]) -> list[int]:
        text = "".join(" " + word for word in words)
        if has_unspaced_script(text[:2]):  # which Whisper starts without a space
            text = text[1:]
        tokens = self._tokenizer.encode(text, add_special_tokens=False, split_special_tokens=True)
        if len(tokens) > self._network.config.max_target_positions - 8:
            raise UtteranceError("too short for its words", f"{len(tokens)} tokens in one window")
        return tokens

    def _language_of(self, states: torch.Tensor, words: Sequence[str], given: str | None) -> str:
        """An accent misleads the detector, so the transcript chooses among its best guesses and English."""
        if given or not self._languages:
            return given or "en"
        detected = self.logits(states, [self._start])[0]
        likeliest = sorted(self._languages, key=lambda name: -detected[self._languages[name]])[
            :_LANGUAGES_TRIED
        ]
        text = self._tokens(" ".join(words).capitalize().split())

        def fit(language: str) -> float:
            tokens = [*self._prompt(language), self._no_times, *text]
            return -functional.cross_entropy(
                self.logits(states, tokens[:-1]).cpu(), torch.tensor(tokens[1:])
            ).item()

        return max(dict.fromkeys([*likeliest, "en"]), key=fit)

    def _word_tokens(self, tokens: Sequence[int]) -> list[bool]:
        """Which spell words. A token that is some bytes of a character is judged with the rest of them."""
        flags: list[bool] = []
        for stop, token in enumerate(tokens, 1):
            text = "" if token >= self._end else self._tokenizer.decode(tokens[len(flags) : stop])
            if not text.endswith("\ufffd") or stop == len(tokens):
                flags += [any(map(is_word_character, text))] * (stop - len(flags))
        return flags

    def _target(self, states: torch.Tensor, tokens: list[int]) -> _Target:
        chances, kept = self.logits(states, tokens[:-1]).softmax(-1).topk(_KEPT_TOKENS)
        is_word = torch.tensor(self._word_tokens(tokens[1:]), device=states.device)
        if self._languages and is_word.any():
            if tokens[1] not in kept[0]:
                kept[0, -1] = tokens[1]
            chances[0].lerp_((kept[0] == tokens[1]).float(), _SPOKEN_LANGUAGE_SHARE)
        return _Target(tokens, is_word, kept, chances)

    def _targets(self, samples: np.ndarray, words: Sequence[str], given_language: str | None) -> _Heard:
        states = self.encoded(self._mel(samples), len(samples))
        language = self._language_of(states, words, given_language)
        heard = self._greedy(states, language, len(samples))
        prompt, text = self._prompt(language), self._tokens(restyled(words, heard, language))
        timed = [*prompt, self._no_times + 1, *text]
        closing = self._no_times + 1 + int(self.logits(states, timed)[-1, self._no_times + 1 :].argmax())
        plain = self._target(states, [*prompt, self._no_times, *text, self._end])
        return _Heard(samples, language, heard, plain, self._target(states, [*timed, closing, self._end]))

    def _prepare_silence(self, language: str | None) -> None:
        """Training holds the stock model's answer to silence in place, in the language of its sentences."""
        if self._silence is None or self._silence_language != language:
            faint_noise = np.random.default_rng(0).normal(0, 10, self._extractor.sampling_rate).astype("f4")
            self._silence, self._silence_language = self._targets(faint_noise, [], language), language

    @torch.no_grad()
    def sentence(
        self, name: str, samples: np.ndarray, words: Sequence[str], language: str | None = None
    ) -> Sentence:
        """The stock model writes the words in its own style, and says what it expects between them."""
        self.weights.load([])
        self._prepare_silence(language)
        seconds = len(samples) / self._extractor.sampling_rate
        heard = self._targets(samples, words, language)
        return Sentence(name, list(words), seconds, heard, language=heard.language)

    def _losses(
        self, states: torch.Tensor, target: _Target, temperature: float = _FOR_FEW.temperature
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Of the words; and, by place, the drift from the stock model in language, times and punctuation."""
        logits, is_word = self.logits(states, target.tokens[:-1]), target.is_word
        wanted = torch.tensor(target.tokens[1:], device=logits.device)[is_word]
        words = functional.cross_entropy(logits[is_word] / temperature, wanted, reduction="sum")
        logs = logits[~is_word].log_softmax(-1).gather(1, target.kept_tokens[~is_word])
        return words, -(target.kept_chances[~is_word] * logs).sum(1)

    def loss(self, sentence: Sentence, random: np.random.Generator, temperature: float) -> torch.Tensor:
        """With and without timestamps by turns, since the runtimes ask for them."""
        heard, speed, is_timed = sentence.data, random.choice(_SPEEDS), random.random() < 0.5
        speed = max(speed, len(heard.samples) / self._extractor.n_samples)
        samples = heard.samples if speed == 1 else soxr.resample(heard.samples, speed * 100, 100)
        mel = self._mel(samples)
        for _ in range(2):
            width = random.integers(round(_MASKED_SHARE * len(mel)) + 1)
            masked = mel[random.integers(len(mel) - width + 1) :][
                :width, : len(samples) // self._extractor.hop_length
            ]
            masked.fill_(masked.mean())
        states = self.encoded(mel, len(samples), int(random.integers(_THINNING)))
        words, drift = self._losses(states, heard.timed if is_timed else heard.plain, temperature)
        loss = words + drift.sum() - drift[-2] * float(is_timed and speed != 1)  # the closing time has moved
        if random.random() < _SILENCE_SHARE:
            silence = self._silence
            assert silence is not None, "preparing a sentence also prepares the silence"
            states = self.encoded(self._mel(silence.samples), len(silence.samples))
            loss += self._losses(states, silence.timed)[1].sum()
        return loss

    @torch.no_grad()
    def evaluate(self, sentence: Sentence) -> Evaluation:
        heard = sentence.data
        states = self.encoded(self._mel(heard.samples))
        words = self._greedy(states, heard.language, len(heard.samples))
        return Evaluation(words, self._losses(states, heard.plain)[0].item())

    def cached_hypothesis(self, sentence: Sentence) -> list[str]:
        return sentence.data.words
