import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from asrtk.language.graphones import _best_cuts, _expected_counts
from asrtk.language.guessing import Guesser
from asrtk.language.lexicon import Lexicon
from asrtk.language.lexicon_file import read_lexicon
from asrtk.language.numerals import has_digit, language_of, readings
from asrtk.language.spelling import without_annotations


@pytest.mark.parametrize(
    "typed, said",
    [
        (
            "1928",
            ["nineteen twenty eight", "one thousand nine hundred and twenty eight", "one nine two eight"],
        ),
        ("3rd,", ["third"]),
        ("105", ["a hundred and five", "one oh five"]),
        ("$5.50", ["five dollars and fifty cents", "five fifty"]),
        ("$5 million", ["five million dollars"]),
        ("12.5%", ["twelve point five percent"]),
        ("1,200", ["one thousand two hundred"]),
        ("3:05", ["three oh five"]),
        ("1980s", ["nineteen eighties"]),
        ("-4", ["minus four"]),
    ],
)
def test_readings(typed, said):
    assert set(said) <= {" ".join(words) for words in readings(typed, "en")}


@given(st.text("0123456789$%.,:-/stndth€x", min_size=1, max_size=24), st.sampled_from(["en", "de", "ru"]))
def test_any_numeral_has_a_bounded_number_of_readings_without_digits(typed, language):
    alternatives = readings(typed, language)
    assert len(alternatives) <= 24 and not any(has_digit(word) for words in alternatives for word in words)


def test_the_language_is_that_of_the_lexicons_number_words():
    vocabulary = {"uno", "dos", "tres", "cuatro", "cinco", "seis", "siete", "ocho", "nueve"}
    assert language_of(vocabulary.__contains__) == "es"
    assert ("veintiuno",) in readings("21", "es")


@pytest.mark.parametrize(
    "typed, left",
    [
        ("[laughter] yes <noise> no (coughs).", "yes no"),
        ("so [door slams shut] (clears throat) well", "so well"),
        ("it was (as far as I know) fine", "it was (as far as I know) fine"),
        ("a < b", "a < b"),
    ],
)
def test_annotations_are_not_words(typed, left):
    assert without_annotations(typed.split()) == left.split()


def test_cuts_agree_with_brute_force():
    rng = np.random.default_rng(0)
    chances = [rng.random((1, 3, 4 - taken)) for taken in range(3)]
    cuts = [(0, a, b, 3) for a in range(3) for b in range(max(a, 1), min(a + 2, 3) + 1)]
    weights = [np.prod([chances[cut[n + 1] - cut[n]][0, n, cut[n]] for n in range(3)]) for cut in cuts]
    first_is_silent = sum(weight for cut, weight in zip(cuts, weights, strict=True) if cut[1] == 0)
    assert next(_expected_counts(chances))[0, 0, 0] == pytest.approx(first_is_silent / sum(weights))
    assert tuple(_best_cuts([np.log(chance) for chance in chances])[0]) == cuts[np.argmax(weights)]


def test_the_spelling_of_an_invented_language_is_recovered():
    rng = random.Random(0)
    onsets = {"к": "k", "кс": "k s", "щ": "S tS", "тх": "T", "м": "m", "р": "r", "бъ": "b"}
    vowels = {"а": "a", "оу": "u", "я": "j a", "и": "i"}
    entries = {}
    while len(entries) < 600:
        pieces = [
            rng.choice(list(table.items())) for _ in range(rng.randint(2, 4)) for table in (onsets, vowels)
        ]
        entries["".join(p[0] for p in pieces)] = {tuple(" ".join(p[1] for p in pieces).split()): 1.0}
    unseen = {word: next(iter(entries.pop(word))) for word in list(entries)[:50]}
    guesser = Guesser(Lexicon(entries))
    assert sum(Levenshtein.distance(guesser.guess(w.upper())[0], phones) for w, phones in unseen.items()) <= 2
    assert guesser.guess("latin") == []


def test_an_mfa_lexicon_with_plain_lines_added(tmp_path):
    (path := tmp_path / "mfa.dict").write_text(
        "a\t0.99\t0.1\t1.0\t1.0\tAH\nbe\t1\t0.2\t1.1\t0.9\tB IY\nme\tM IY\n"
    )
    assert {word: list(variants) for word, variants in read_lexicon(path).entries.items()} == {
        "a": [("AH",)],
        "be": [("B", "IY")],
        "me": [("M", "IY")],
    }


def test_characters_are_scored_and_pointed_to(asrtk, tmp_path):
    (ref := tmp_path / "ref").write_text("a 今天天气很好。\n")
    (hyp := tmp_path / "hyp").write_text("a 今天 天汽 很好\n")
    assert "--unit character" in asrtk("score", ref, hyp, "--unit", "word").stderr
    result = json.loads(asrtk("score", ref, hyp, "--json").stdout)
    assert (result["errors"], result["words"]) == (1, 6)
