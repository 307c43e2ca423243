"""The user's terms, in the lexicon, the language model, the adaptation and the export."""

import numpy as np
import pytest
import soundfile
from networks import RATE, recordings, say

from asrtk.language.arpa import read_ngrams
from asrtk.language.compiling import ngram_automaton, ngrams_of
from asrtk.language.terms import Candidate, in_place_of, spotted, with_words
from asrtk.store.speaker_files import AdaptationFile


def listed(ngrams):
    return {
        tuple(ngrams.vocabulary[word_id] for word_id in row): (
            round(float(chance), 4),
            round(float(backoff), 4),
        )
        for table in ngrams.tables
        for row, chance, backoff in zip(table.words, table.log_probabilities, table.log_backoffs, strict=True)
    }


@pytest.mark.parametrize("order", [1, 2, 3])
def test_new_words_enter_a_language_model_and_nothing_else_moves(asrtk, tiny, tmp_path, order):
    asrtk("build-lm", tiny.train.text, tmp_path / "lm", "--order", order)
    ngrams = read_ngrams(tmp_path / "lm")
    extended = with_words(ngram_automaton(ngrams), ["Route Seven", "Oona"])
    extended_ngrams = listed(ngrams_of(extended))
    assert extended.is_valid() and extended_ngrams.pop(("Route",)) == extended_ngrams.pop(("Oona",))
    assert extended_ngrams == listed(ngrams)


def test_spelling_proposes_and_the_model_decides():
    heard, terms = (
        ["we", "met", "shivon", "and", "anna", "lisa", "in", "cork"],
        ["Shevaun", "Annalisa", "Cork", "York"],
    )
    assert spotted(
        heard, terms, lambda span: 9 - (span.stop - span.first - 2) ** 2 - 99 * ("Anna" not in span.term), 3
    ) == [Candidate(4, 6, "Annalisa")]
    assert spotted(heard, terms, lambda _: -1, 3) == []
    assert in_place_of(['"new', 'yolk?"'], "New York") == ['"New', 'York?"']


def test_en_us_learns_a_word_and_pocketsphinx_gets_it(asrtk, tmp_path):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    said = ["we talk about zambrovski at home", "please open the window", "the dog is in the garden"]
    data, words, me = recordings(tmp_path / "me", said), tmp_path / "words", tmp_path / "me.h5"
    words.write_text("Zambrovski\n")
    (samples,) = say(["i think zambrovski is in the garden"])
    soundfile.write(tmp_path / "new.wav", samples, RATE)
    assert (
        "Zambrovski is said Z"
        in asrtk("adapt", "en-us", data, me, "--words", words, "--no-count-words").stderr
    )
    assert len(AdaptationFile(me)["me"][-1].pronunciations["Zambrovski"]) == 1
    assert (
        "Zambrovski" in asrtk("decode", "en-us", tmp_path / "new.wav", "-", "--adaptation", me).stdout.split()
    )
    (text := tmp_path / "notes.txt").write_text("Quillowick is in the garden.")
    asrtk("export", "sphinx", "en-us", out := tmp_path / "out", "--adaptation", me, "--text", text)
    decoder = pocketsphinx.Decoder(
        hmm=str(out), dict=str(out / "words.dict"), lm=str(out / "words.lm"), loglevel="FATAL"
    )
    assert decoder.lookup_word("Quillowick") and b"Quillowick is in" in (out / "words.lm").read_bytes()
    decoder.start_utt()
    decoder.process_raw(np.asarray(samples, "<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    assert "Zambrovski" in decoder.hyp().hypstr.split()


def test_words_that_cannot_be_said_are_an_error(asrtk, tiny, tmp_path):
    (tmp_path / "words").write_text("東京\n")
    said = asrtk(
        "decode", tiny.phone_model, tiny.test.feats, "-", "--words", tmp_path / "words", code=1
    ).stderr
    assert "words: cannot tell how to say 東京" in said


def test_a_term_takes_the_place_of_words_that_are_spelt_like_it_if_that_gains():
    heard = ["ask", "gary", "baldy", "now"]
    assert spotted(heard, ["Garibaldi"], lambda span: 1 if span[:2] == (1, 3) else -1, 2) == [
        Candidate(1, 3, "Garibaldi")
    ]
    assert spotted(heard, ["Garibaldi"], lambda _: -1, 2) == []
