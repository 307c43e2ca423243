"""The listed words that a misspelt one may stand for."""

import pytest

from asrtk.language.near_words import is_one_word, near_words

pytest.importorskip("wordfreq")


@pytest.mark.parametrize(
    ("language", "written", "meant"),
    [
        ("fa", "مراهل", "مراحل"),
        ("fa", "دردادگاه.", "در دادگاه."),
        ("sl", "Predsetnik,", "Predsednik,"),
        ("el", "άνθροπος", "άνθρωπος"),
        ("hi", "सरकाड़", "सरकार"),
    ],
)
def test_the_word_that_was_meant_is_offered_with_its_capital_and_punctuation(language, written, meant):
    assert meant in near_words(written, language)


@pytest.mark.parametrize(
    ("language", "word"),
    [
        ("sl", "predsednik"),
        ("sl", "x2predsetnik"),
        ("sl", "pred'setnik"),
        ("sl", "..."),
        ("ko", "학교에서"),
        ("tt", "китапп"),
    ],
)
def test_common_words_codes_and_languages_without_a_list_of_whole_words_are_left(language, word):
    assert near_words(word, language) == []


def test_neighbours_are_joined_only_into_a_common_word_and_not_across_punctuation():
    assert is_one_word("pred", "sednik.", "sl")
    assert not is_one_word("pred,", "sednik", "sl")
    assert not is_one_word("pred", "hišo", "sl")
    assert not is_one_word("pred", "", "sl")
