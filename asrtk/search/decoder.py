"""The beam decoder, set up once for a model's units, a lexicon and a language model."""

import copy
import itertools
import threading
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from asrtk.acoustic._scoring import GaussianScorer, Scorer
from asrtk.acoustic.model import SearchDefaults
from asrtk.base.batch import counted, log, sample_of
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.base.settings import setting
from asrtk.language.automaton import WordAutomaton
from asrtk.language.ngrams import SENTENCE_END
from asrtk.language.pronounce import Pronouncer
from asrtk.search._beam import BeamSearch, LexicalTree, expand
from asrtk.search.lattice import Lattice

_WORD_BEAM_SHARE = 0.55
# Fewer do with Gaussians, whose search also ranks an HMM by how well it fits now.
_MAX_ACTIVE, _MAX_ACTIVE_GAUSSIAN = 2000, 1200
_MAX_GUESSED_WORDS = 500  # words of a language model; more would cost seconds at every start
_RETRY_FACTORS = (1, 2, 8)
LARGEST_BEAM_SIZE = 100
WHISPER_OPTIONS = ("beam_size", "plain_window")


@dataclass(frozen=True)
class SearchOptions:
    lm_weight: float | None = setting(
        None, "Weight of the language model. Automatic: the model's.", minimum=0
    )
    word_penalty: float | None = setting(None, "Cost of each word, in nats. Automatic: the model's.")
    silence_penalty: float | None = setting(None, "Cost of each pause. Automatic: the model's.")
    beam: float | None = setting(
        None, "Search beam, in nats. Automatic: the model's.", minimum=1, maximum=1e6
    )
    max_active: int | None = setting(
        None,
        "Most HMMs kept per frame. Automatic: 1200 for a Gaussian model, else 2000.",
        minimum=1,
        maximum=2**30,
    )
    lattice_beam: float = setting(60.0, "Beam of lattices, for posteriors and N-best lists.", minimum=1)
    beam_size: int | None = setting(
        None,
        "Hypotheses that Whisper keeps. Automatic: 5. With 1 it is greedy and fastest.",
        minimum=1,
        maximum=LARGEST_BEAM_SIZE,
    )
    plain_window: bool = setting(
        False, "Compute all of Whisper's 30 s of padding, as other programs do. It is slower."
    )

    def refuse_whisper_options(self, model: str) -> None:
        for name in WHISPER_OPTIONS:
            if getattr(self, name):
                raise UsageError(f"`{name}=` is for Whisper alone; the search of {model} takes `beam=`")

    def over(self, defaults: SearchDefaults) -> SearchDefaults:
        overrides = {field.name: getattr(self, field.name, None) for field in fields(defaults)}
        return replace(defaults, **{name: value for name, value in overrides.items() if value is not None})


class Word(NamedTuple):
    label: str
    start: int
    stop: int
    acoustic: float


@dataclass(frozen=True)
class Hypothesis:
    words: list[Word]
    score: float
    acoustic: float  # of the whole path, pauses included
    lattice: Lattice | None = None

    @property
    def text(self) -> list[str]:
        return [word.label for word in self.words]


def _lexicon_spellings(
    automaton: WordAutomaton, pronouncer: Pronouncer, name: str, guess: bool
) -> dict[int, str]:
    """Match the language model's words to the lexicon's."""
    plain = {
        number: word
        for number, word in enumerate(automaton.words)
        if not word.startswith("<") or not word.endswith(">")
    }
    spellings = {number: pronouncer.spellings.find(word) for number, word in plain.items()}
    missing = [plain[number] for number, spelling in spellings.items() if spelling is None]
    spoken = {
        number: word for number, word in spellings.items() if word is not None and pronouncer.is_spoken(word)
    }
    is_grammar = (automaton.backoff_state < 0).all() and "<s>" not in automaton.words
    if missing and is_grammar:
        raise AsrtkError(
            f"{name}: words that are not in {pronouncer.lexicon.source}: {sample_of(missing, 20)}. "
            "`asrtk guess-pronunciations` makes a `lexicon=` for them"
        )
    if not spoken:
        raise AsrtkError(
            f"{name} shares no word with {pronouncer.lexicon.source}: "
            f"one has {sample_of(plain.values())}; the other has {sample_of(pronouncer.lexicon.entries)}"
        )
    if guess and len(missing) <= min(_MAX_GUESSED_WORDS, len(spoken)):
        guessed = {
            number: pronouncer.guess(plain[number])
            for number, spelling in spellings.items()
            if spelling is None
        }
        spoken |= {number: word for number, word in guessed.items() if word}
        missing = [plain[number] for number, word in guessed.items() if not word]
    if missing:
        log.info(
            "%s: without a pronunciation, %s cannot be recognised: %s",
            name,
            counted(len(missing), "word"),
            sample_of(missing),
        )
    return spoken


class Decoder:
    """Serves any number of threads, and any emissions over the same units."""

    def __init__(
        self,
        pronouncer: Pronouncer,
        automaton: WordAutomaton,
        defaults: SearchDefaults,
        options: SearchOptions = SearchOptions(),  # noqa: B008
        name: str = "the language model",
        guess: bool = False,
    ) -> None:
        self.pronouncer, self.automaton, self.options = pronouncer, automaton, options
        self.settings = settings = options.over(defaults)
        self._spellings = _lexicon_spellings(automaton, pronouncer, name, guess)
        listed = sorted(
            (phones, number, score)
            for number, word in self._spellings.items()
            for phones, score in pronouncer.pronunciations(word)
        )
        sequences, self._word_of, scores = zip(*listed, strict=True)
        units = pronouncer.units
        noises = [phone for phone in units.noises if phone != units.unknown]
        penalties = [settings.silence_penalty] * len(units.silences) + [settings.noise_penalty] * len(noises)
        self._tree = LexicalTree(
            units,
            automaton,
            automaton.words.index(SENTENCE_END),
            np.fromiter(itertools.chain.from_iterable(sequences), np.int32),
            np.cumsum([0, *map(len, sequences)], dtype=np.int32),
            np.array(self._word_of, np.int32),
            np.array(scores, np.float32),
            np.array([*units.silences, *noises], np.int32),
            -np.array(penalties, np.float32),
            settings.lm_weight,
            settings.word_penalty,
        )
        self._per_thread = threading.local()

    def narrowed(self, share: float) -> "Decoder":
        """With this share of the beam, over the same network."""
        narrower = copy.copy(self)
        narrower.settings = replace(self.settings, beam=self.settings.beam * share)
        return narrower

    def decode(self, scorer: Scorer, with_lattice: bool = False) -> Hypothesis:
        if not hasattr(self._per_thread, "search"):
            self._per_thread.search = BeamSearch(self._tree, self.pronouncer.units)
        most = self.options.max_active or (
            _MAX_ACTIVE_GAUSSIAN if isinstance(scorer, GaussianScorer) else _MAX_ACTIVE
        )
        for factor in _RETRY_FACTORS:
            beam, max_active = self.settings.beam * factor, min(most * factor, 2**30)
            lattice_beam = self.options.lattice_beam if with_lattice else 0
            if result := self._per_thread.search.run(
                scorer, beam, _WORD_BEAM_SHARE, max_active, lattice_beam
            ):
                break
        else:
            raise UtteranceError("no result", "no path reached the end of a sentence, even with a wider beam")
        score, path, spans = result
        words = [Word(word, *rest) for label, *rest in path.tolist() if (word := self._word(label))]
        lattice = (
            self._lattice(np.concatenate([spans, path], dtype=spans.dtype), scorer.frame_count)
            if with_lattice
            else None
        )
        return Hypothesis(words, score, float(path["acoustic"].sum()), lattice)

    def _word(self, label: int) -> str | None:
        return self._spellings[self._word_of[label]] if label >= 0 else None

    def _lattice(self, spans: np.ndarray, frames: int) -> Lattice:
        ordered = spans[np.lexsort([spans[name] for name in ("label", "stop", "start")])]
        return Lattice(
            *expand(self._tree, ordered, frames), self._spellings, 1 / max(self.settings.lm_weight, 1)
        )
