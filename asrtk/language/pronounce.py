"""A lexicon bound to a model's phones."""

import itertools
import math
import threading
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from asrtk.base.batch import counted, log, sample_of
from asrtk.base.errors import UtteranceError
from asrtk.language.lexicon import Lexicon, Spellings
from asrtk.language.numerals import Readings
from asrtk.language.spelling import strip_punctuation

if TYPE_CHECKING:
    from asrtk.language.guessing import Guesser

UNKNOWN_WORDS = ("guess", "skip", "cover")
UNKNOWN_WORDS_HELP = (
    "Guess how they are said, skip their utterances, or cover them with the unknown-word model."
)
Pronunciation = tuple[tuple[int, ...], float]  # phone numbers and a log probability
_MAX_OPTIONAL_PHONES = 6  # in one word; each doubles its pronunciations


class PhoneSet(Protocol):
    """What a lexicon must know of a model's units."""

    @property
    def lexicon_phones(self) -> list[str]: ...
    @property
    def silences(self) -> list[int]: ...
    @property
    def noises(self) -> list[int]: ...
    @property
    def unknown(self) -> int | None: ...
    @property
    def optional_phones(self) -> set[str]: ...
    def numbered(self, phones: tuple[str, ...]) -> tuple[int, ...]: ...


Units = TypeVar("Units", bound=PhoneSet)


class Pronouncer(Generic[Units]):
    """`unknown_words` is one of UNKNOWN_WORDS. Guesses are learnt from `teacher`, if there is one."""

    def __init__(
        self, units: Units, lexicon: Lexicon, unknown_words: str = "skip", teacher: Lexicon | None = None
    ) -> None:
        self.units, self.lexicon, self._teacher = units, lexicon, teacher or lexicon
        self.cover_unknown = unknown_words == "cover" and units.unknown is not None
        self.guesses_unknown = unknown_words == "guess"
        self.guessed: dict[str, dict[tuple[str, ...], float]] = {}
        self._unreported: set[str] = set()
        self._guesser_lock = threading.Lock()
        self.spellings = Spellings(lexicon.entries)
        self._unknown_by_utterance: dict[str, list[str]] = {}
        self._pronunciation_cache: dict[str, list[Pronunciation]] = {}
        self._pauses = {units.lexicon_phones[phone] for phone in units.silences}
        self._not_speech = self._pauses | {units.lexicon_phones[phone] for phone in units.noises}
        self._optional = units.optional_phones

    @classmethod
    def of_phones(cls, units: Units) -> "Pronouncer[Units]":
        """Every speech phone as a word, for a phone loop."""
        return cls(units, Lexicon({name: {(name,): 1.0} for name in units.lexicon_phones}))

    @cached_property
    def spoken_words(self) -> list[str]:
        return [word for word in self.lexicon.entries if self.is_spoken(word)]

    def is_spoken(self, word: str) -> bool:
        """False for entries such as <sil> or [NOISE]."""
        return not all(self._not_speech.issuperset(phones) for phones in self.lexicon.entries[word])

    @cached_property
    def _guesser(self) -> "Guesser":
        from asrtk.language.guessing import Guesser

        return Guesser(self._teacher, self._not_speech)

    @property
    def guesser(self) -> "Guesser":
        with self._guesser_lock:
            return self._guesser

    @property
    def why_no_guess(self) -> str:
        if self.guesser.is_able:
            return f"{self._teacher.source} does not use such letters"
        return f"{self._teacher.source} has too few words of several phones to learn spelling from"

    def guess(self, word: str) -> str | None:
        """Give an unknown word a pronunciation, if that is wanted and possible. Returns its spelling."""
        spelling = strip_punctuation(word)
        if (
            self.guesses_unknown
            and spelling not in self.guessed
            and (guesses := self.guesser.guess(spelling))
        ):
            self.guessed[spelling] = {guesses[0]: 1.0}
        if spelling not in self.guessed:
            return None
        self._unreported.add(spelling)
        return spelling

    def resolve(self, utterance: str, words: Sequence[str]) -> list[str | Readings]:
        """The transcript in the lexicon's spellings, with every reading of its numerals."""
        resolved = list(self.spellings.spoken(words))
        unknown = self.spellings.lacking(resolved)
        # Mostly unknown words are another language, or no transcript at all.
        is_foreign = 2 * len(unknown) > len(resolved)
        guessed = {word: self.guess(word) for word in unknown if not is_foreign}
        if unknown := [word for word in unknown if not guessed.get(word)]:
            self._unknown_by_utterance[utterance] = unknown
            if not self.cover_unknown:
                raise UtteranceError("unknown words", sample_of(dict.fromkeys(unknown)))
        return [guessed.get(word) or word if isinstance(word, str) else word for word in resolved]

    def report_unknown_words(self) -> None:
        if guessed := sorted(self._unreported):
            self._unreported.clear()
            listed = "; ".join(f"{word} = {' '.join(next(iter(self.guessed[word])))}" for word in guessed)
            log.info("guessed how to say %s; `lexicon=` overrides: %s", counted(len(guessed), "word"), listed)
        counts = Counter(itertools.chain.from_iterable(self._unknown_by_utterance.values()))
        self._unknown_by_utterance.clear()
        if counts:
            listed = sample_of(
                (
                    f"{word} ({count})"
                    for word, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
                ),
                30,
            )
            remedy = (
                "the unknown-word model covers them" if self.cover_unknown else "add them with `lexicon=`"
            )
            log.warning("%d words are not in the lexicon; %s: %s", len(counts), remedy, listed)

    def __getitem__(self, word: str) -> list[Pronunciation]:
        if word not in self._pronunciation_cache:
            self._pronunciation_cache[word] = self.pronunciations(word)
        return self._pronunciation_cache[word]

    def pronunciations(self, word: str) -> list[Pronunciation]:
        variants = self.lexicon.entries.get(word) or self.guessed.get(word, {})
        if not variants and self.units.unknown is not None:
            return [(self.units.numbered((self.units.lexicon_phones[self.units.unknown],)), 0.0)]
        log_probabilities: dict[tuple[int, ...], float] = {}
        for phones, probability in variants.items():
            # HTK dictionaries end each word with a pause, which the search already allows.
            while len(phones) > 1 and phones[-1] in self._pauses:
                phones = phones[:-1]
            for variant in self._without_tees(phones):
                log_probabilities.setdefault(self.units.numbered(variant), math.log(max(probability, 1e-10)))
        return list(log_probabilities.items())

    def _without_tees(self, phones: tuple[str, ...]) -> list[tuple[str, ...]]:
        if self._optional.isdisjoint(phones):
            return [phones]
        optional = [position for position, name in enumerate(phones) if name in self._optional][
            :_MAX_OPTIONAL_PHONES
        ]
        choices = [
            [(name,), ()] if position in optional else [(name,)] for position, name in enumerate(phones)
        ]
        return [variant for parts in itertools.product(*choices) if (variant := sum(parts, ()))]
