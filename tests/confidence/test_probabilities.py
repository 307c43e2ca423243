"""Each word's time and probability."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import lines_by_id

from asrtk.confidence.calibration import OF_LATTICES, OF_LETTERS, Calibration, Clues


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20))
def test_calibration_gives_probabilities_that_rise_with_the_posteriors(posteriors):
    clues, surer = ([Clues.of("word", p**power, [1], 0) for p in posteriors] for power in (1, 0.5))
    plain = Calibration(Clues(1, 0, 0, 0), Clues(0, 0, 0, 0), 0)
    np.testing.assert_allclose(plain(clues), posteriors, atol=1.1e-4)
    for calibration in OF_LATTICES, OF_LETTERS:
        assert all(0 < a <= b < 1 for a, b in zip(calibration(clues), calibration(surer), strict=True))


def test_a_words_entropy_is_that_of_its_rivals():
    assert Clues.of("a", 0.25, [0.25] * 4, 0).entropy == pytest.approx(np.log(4))
    assert Clues.of("a", 0.5, [], 0).entropy == 0


@pytest.mark.parametrize("model", ["phone_model", "hybrid"])
def test_json_and_ctm_agree_and_right_words_are_surer(asrtk, tiny, tmp_path, model):
    hyp, ctm, listed = (tmp_path / name for name in ("hyp", "ctm", "json"))
    asrtk("decode", getattr(tiny, model), tiny.test.feats, hyp, "--ctm", ctm, "--json", listed)
    lines = list(map(json.loads, listed.read_text().splitlines()))
    assert {line["id"]: line["text"].split() for line in lines} == lines_by_id(hyp)
    words = [(line["id"], word) for line in lines for word in line["words"]]
    assert [(name, word["start"], word["word"], word["probability"]) for name, word in words] == [
        (row[0], float(row[2]), row[4], float(row[5])) for row in map(str.split, ctm.read_text().splitlines())
    ]
    chances = np.array([word["probability"] for _, word in words])
    is_right = np.array([word["word"] in tiny.test.words(name) for name, word in words])
    assert chances[is_right].mean() > chances[~is_right].mean()
