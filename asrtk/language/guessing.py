"""Guessing a pronunciation from a lexicon's own words, by an n-gram over graphones (Bisani and Ney, 2008)."""

import functools
import gzip
import hashlib
import json
import math
import unicodedata
import zlib
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import BinaryIO

import numpy as np

from asrtk.base.atomic import atomic_file
from asrtk.base.batch import log
from asrtk.base.cache import cache_path
from asrtk.base.errors import AsrtkError
from asrtk.language.automaton import WordAutomaton
from asrtk.language.compiling import ngram_automaton
from asrtk.language.graphones import Entry, graphones
from asrtk.language.kneser_ney import estimate_kneser_ney
from asrtk.language.lexicon import Lexicon
from asrtk.language.ngrams import SENTENCE_END
from asrtk.language.spelling import bare

MIN_WORDS = 50  # a digit vocabulary says nothing about spelling
_ORDER = 7
_BEAM = 12
_LONGEST_WORD = 60
_WORDS_WORTH_CACHING = 5000
_GUESSES_WORTH_CACHING = 100
_CACHE_VERSION = (
    1  # raise it when learning or guessing would give another result, so that caches are made again
)
_FIRST_GRAPHONE = 2  # after the sentence marks
_Path = tuple[float, int, tuple[int, ...]]  # a score, the state reached and the graphones


def _letters(word: str) -> str:
    """Accents, and the parts of a Korean syllable, count as letters of their own."""
    return unicodedata.normalize("NFD", bare(word))


def _train_automaton(lexicon: Lexicon, not_speech: Collection[str]) -> WordAutomaton | None:
    entries: list[Entry] = [
        (letters, spoken)
        for word, variants in lexicon.entries.items()
        if 0 < len(letters := _letters(word)) <= _LONGEST_WORD and letters[0] not in "<["
        for phones in variants
        if (spoken := tuple(phone for phone in phones if phone not in not_speech))
    ]
    if sum(len(phones) > 1 for _, phones in entries) < MIN_WORDS:
        return None
    graphone_sequences = list(graphones(entries))
    return ngram_automaton(estimate_kneser_ney(graphone_sequences, _ORDER)[0]) if graphone_sequences else None


def _cache_key(lexicon: Lexicon, not_speech: Collection[str]) -> str:
    """A digest of all that the automaton depends on."""
    settings = (
        _CACHE_VERSION,
        _ORDER,
        _LONGEST_WORD,
        MIN_WORDS,
        unicodedata.unidata_version,
        sorted(not_speech),
    )
    lines = (
        f"{word}\t{' '.join(phones)}" for word, variants in lexicon.entries.items() for phones in variants
    )
    text = "\n".join([repr(settings), *lines])
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]


def _write_cache(path: Path, write: Callable[[BinaryIO], object], repeated_work: str) -> None:
    try:
        with atomic_file(path, None) as temporary, temporary.open("wb") as stream:
            write(stream)
    except AsrtkError as error:
        log.warning("%s. Every run will %s; set ASRTK_CACHE to a writable folder", error, repeated_work)


def _read_automaton(path: Path) -> WordAutomaton | None:
    # Damaged headers raise errors of many types before the checksums are reached.
    with suppress(Exception), path.open("rb") as stream:
        stored = np.load(stream)
        parts = {field.name: stored[field.name] for field in fields(WordAutomaton)}
        automaton = WordAutomaton(parts.pop("words").tolist(), int(parts.pop("start")), **parts)
        return automaton if automaton.is_valid() else None
    return None


def _read_guesses(path: Path) -> dict[str, list[str]]:
    """Empty if the file is missing or damaged, which gzip's checksum shows."""
    with suppress(OSError, ValueError, EOFError, zlib.error):
        return json.loads(gzip.decompress(path.read_bytes()))
    return {}


def _load_or_train_automaton(lexicon: Lexicon, not_speech: Collection[str], key: str) -> WordAutomaton | None:
    if len(lexicon.entries) < _WORDS_WORTH_CACHING:
        return _train_automaton(lexicon, not_speech)
    path = cache_path(f"spelling-{key}.npz")
    if path and (automaton := _read_automaton(path)):
        return automaton
    log.info("learning once how %s spells its sounds", lexicon.source)
    automaton = _train_automaton(lexicon, not_speech)
    if path and automaton:
        _write_cache(path, functools.partial(np.savez, **vars(automaton)), "learn it again")
    return automaton


class Guesser:
    def __init__(self, lexicon: Lexicon, not_speech: Collection[str] = ()) -> None:
        self._key = _cache_key(lexicon, not_speech)
        self._automaton = automaton = _load_or_train_automaton(lexicon, not_speech, self._key)
        self._spans: dict[str, tuple[int, int]] = {}  # a letter's graphones are neighbours
        for graphone_id, graphone in enumerate(
            automaton.words[_FIRST_GRAPHONE:] if automaton else [], _FIRST_GRAPHONE
        ):
            self._spans[graphone[0]] = (
                self._spans.get(graphone[0], (graphone_id, graphone_id))[0],
                graphone_id + 1,
            )

    @property
    def is_able(self) -> bool:
        return self._automaton is not None

    def _arcs(self, state: int, first: int, stop: int, min_score: float) -> Iterator[tuple[int, float, int]]:
        """Each graphone from `first` to `stop`, with its score and the next state.

        Scores are log probabilities, so backing off ends once it alone scores under `min_score`.
        """
        assert self._automaton is not None
        model, seen, backoff = self._automaton, set(), 0.0
        words, starts = model.arc_word.data, model.first_arc.data
        while state >= 0 and backoff >= min_score:
            end = starts[state + 1]
            for arc in range(bisect_left(words, first, starts[state], end), end):
                if (word := words[arc]) >= stop:
                    break
                if word not in seen:
                    seen.add(word)
                    yield word, backoff + model.arc_score.item(arc), model.arc_target.item(arc)
            backoff, state = backoff + model.backoff_score.item(state), model.backoff_state.item(state)

    def _extended(self, paths: list[_Path], first: int, stop: int) -> list[_Path]:
        """The best paths that are one graphone longer, best first."""
        beam: list[_Path] = []
        for score, state, path in paths:
            min_score = beam[-1][0] - score if len(beam) == _BEAM else -math.inf
            arcs = self._arcs(state, first, stop, min_score)
            beam += [
                (score + step, target, (*path, graphone))
                for graphone, step, target in arcs
                if step >= min_score
            ]
            beam = sorted(beam, reverse=True)[:_BEAM]
        return beam

    def guess_all(self, words: Sequence[str], count: int) -> dict[str, list[str]]:
        """Phones are joined by spaces. Guesses for a long list are cached, so only new words take time."""
        is_long = len(words) >= _GUESSES_WORTH_CACHING and self.is_able
        path = cache_path(f"guesses-{self._key}-{_BEAM}-{count}.json.gz") if is_long else None
        guesses = _read_guesses(path) if path else {}
        new_words = [word for word in words if word not in guesses]
        if len(new_words) >= _GUESSES_WORTH_CACHING:
            log.info("guessing once how to say %d words", len(new_words))
        guesses |= {word: list(map(" ".join, self.guess(word, count))) for word in new_words}
        if path and new_words:
            packed = gzip.compress(json.dumps(guesses).encode())
            _write_cache(path, lambda stream: stream.write(packed), "guess the words again")
        return {word: guesses[word] for word in words}

    def guess(self, word: str, count: int = 1) -> list[tuple[str, ...]]:
        """The likeliest pronunciations. Empty if the word has a letter that the lexicon never uses."""
        letters = [c for c in _letters(word) if c in self._spans or unicodedata.category(c)[0] in "LNS"]
        model = self._automaton
        if model is None or len(letters) > _LONGEST_WORD or not self._spans.keys() >= set(letters):
            return []
        paths: list[_Path] = [(0.0, model.start, ())]
        end = model.words.index(SENTENCE_END)
        for first, stop in [*(self._spans[letter] for letter in letters), (end, end + 1)]:
            paths = self._extended(paths, first, stop)
        pronunciations = (
            tuple(phone for graphone_id in path[:-1] for phone in model.words[graphone_id][1:].split())
            for _, _, path in paths
        )
        return list(filter(None, dict.fromkeys(pronunciations)))[:count]
