"""PocketSphinx's English model, and PocketSphinx on our exports of it."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from foreign import comparisons, outside, random_chain, save_chains, sound, write_sound
from networks import say

from asrtk import Recogniser
from asrtk.engines.opening import open_model
from asrtk.toolkits.sphinx.arrays import parse_sendump, sendump_bytes
from asrtk.toolkits.sphinx.stock import stock_folder

pytest.importorskip("pocketsphinx")


@pytest.fixture(scope="module")
def original():
    return stock_folder() / "en-us"


def test_decode_rejects_what_is_outside_the_grammar_and_adapt_keeps_a_far_voice(asrtk, tmp_path):
    (tmp_path / "audio").mkdir()
    said = {"number": "seven two nine four", "other": "my dog likes a large bag of apples"}
    for name, samples in zip(said, say(list(said.values()), "en-us+m2"), strict=True):
        soundfile.write(tmp_path / f"audio/{name}.wav", samples, 16000)
    grammar = Path(__file__).parents[3] / "recipes/stock/digits.gram"
    asrtk("decode", "en-us", tmp_path / "audio", tmp_path / "hyp", "--grammar", grammar, "--reject", "mark")
    assert "other <rejected>" in (tmp_path / "hyp").read_text()
    (report,) = Recogniser("en-us", grammar=grammar).adapt(tmp_path / "audio", unsupervised=True).reports
    assert not any("number" in name for name in report.left_out) and report.utterances


def test_cepstra_match_pocketsphinx(tmp_path):
    assert comparisons.sphinx_gap(write_sound(tmp_path / "a.wav", seconds=3)) < 1e-3


def test_an_unadapted_export_scores_exactly_as_the_original(tmp_path, asrtk, original):
    asrtk("export", "sphinx", "en-us", tmp_path / "out")
    ours, theirs = (outside.sphinx_scores(folder, sound()) for folder in (tmp_path / "out", original))
    np.testing.assert_array_equal(ours, theirs)


def test_a_folder_and_an_mllr_matrix_give_the_same_adapted_scores(tmp_path, asrtk, original):
    model = open_model(Path("en-us"))
    adaptation = save_chains(tmp_path / "me.h5", model, me=random_chain(model, "mllr"))
    for out in ("folder", "mllr_matrix"):
        asrtk("export", "sphinx", "en-us", tmp_path / out, "--adaptation", adaptation)
    by_matrix = outside.sphinx_scores(original, sound(), mllr=str(tmp_path / "mllr_matrix"))
    same, unadapted = (outside.sphinx_scores(folder, sound()) for folder in (tmp_path / "folder", original))
    assert np.abs(same - by_matrix).mean() < 0.01 < 0.3 < np.abs(unadapted - by_matrix).mean()


def test_quantised_weights_come_back_byte_for_byte(original):
    data, shape = (original / "sendump").read_bytes(), (5126, 3, 128)
    size = int(np.prod(shape))
    assert sendump_bytes(parse_sendump(original, data, shape))[-size:] == data[-size:]
