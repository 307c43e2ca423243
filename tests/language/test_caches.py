"""A cache answers only for what it was made from, and its faults never cost the run."""

import itertools
import resource
from contextlib import contextmanager

import pytest

from asrtk.language import guessing
from asrtk.language.guessing import Guesser
from asrtk.language.lexicon import Lexicon
from asrtk.toolkits.sphinx import stock

WORDS = ["".join(letters) for letters in itertools.product("bdk", "aio", "mnst", "aio", "lr")]
KNOWN, NEW = WORDS[::2] + WORDS[1:9:2], WORDS[9::2]


def lexicon(spell=str.upper):
    return Lexicon({word: {tuple(spell(word)): 1.0} for word in KNOWN})


def as_spelt(words, spell=str.upper):
    return {word: [" ".join(spell(word))] for word in words}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ASRTK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(guessing, "_WORDS_WORTH_CACHING", 1)
    return tmp_path / "cache"


@contextmanager
def no_room_beyond(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_word_is_guessed_once_for_each_lexicon(cache, monkeypatch):
    assert Guesser(lexicon()).guess_all(NEW, 1) == as_spelt(NEW)
    assert Guesser(lexicon(str.lower)).guess_all(NEW, 1) == as_spelt(NEW, str.lower)
    asked, guess = [], Guesser.guess
    monkeypatch.setattr(Guesser, "guess", lambda self, word, n: asked.append(word) or guess(self, word, n))
    assert Guesser(lexicon()).guess_all([*NEW, "bib"], 1) == as_spelt([*NEW, "bib"])
    assert asked == ["bib"]


def test_a_damaged_cache_is_made_again(cache):
    Guesser(lexicon()).guess_all(NEW, 1)
    assert len(paths := list(cache.iterdir())) == 2
    for path in paths:
        whole = path.read_bytes()
        places = range(8, len(whole), len(whole) // 5)
        flipped = [whole[:offset] + bytes([whole[offset] ^ 0x55]) + whole[offset + 1 :] for offset in places]
        for damaged in b"", whole[:-9], *flipped:
            path.write_bytes(damaged)
            assert Guesser(lexicon()).guess_all(NEW, 1) == as_spelt(NEW)


def test_a_full_or_unusable_cache_costs_only_time(cache):
    with no_room_beyond(100):
        guesses = Guesser(lexicon()).guess_all(NEW, 1)
    assert guesses == as_spelt(NEW)
    cache.rmdir()  # nothing is left half written
    cache.write_text("not a folder")
    assert Guesser(lexicon()).guess_all(NEW, 1) == as_spelt(NEW)


def test_the_stock_model_is_keyed_on_the_last_byte_of_its_files(cache, tmp_path):
    (folder := tmp_path / "model").mkdir()
    paths = set()
    for last in b"a", b"b", b"a":
        (folder / "en-us.lm.bin").write_bytes(bytes(5 << 20) + last)
        paths.add(stock._cache_path(folder))
    assert len(paths) == 2
