"""What asrtk adapt says in words wrong, and the search weights that it fits."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from outcomes import error_rate

from asrtk.adapt.counting import WordCounter
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import SearchWeights
from asrtk.engines.opening import open_model
from asrtk.search._beam import EDGE
from asrtk.search.lattice import Lattice
from asrtk.store.speaker_files import AdaptationFile


def test_the_words_wrong_in_a_test_set_are_those_that_score_counts(asrtk, tiny, tmp_path):
    model, out, hyp = tiny.phone_model, tmp_path / "me.h5", tmp_path / "hyp"
    said = asrtk("adapt", model, tiny.adapt.data, out, "--test", tiny.test.data).stderr
    assert "It helped" in said
    counts = re.search(r"of (\d+) \D*words, (\d+) wrong before and (\d+) after", said.splitlines()[-1])
    words, *wrong = map(int, counts.groups())
    rates = [error_rate(asrtk, model, tiny.test, hyp, *options) for options in ((), ("--adaptation", out))]
    assert [100 * count / words for count in wrong] == pytest.approx(rates)


def test_a_speakers_search_weights_serve_unless_options_outrank_them(asrtk, tiny, tmp_path):
    model, out = open_model(tiny.phone_model), tmp_path / "me.h5"
    AdaptationFile.save(out, [("all", [SearchWeights(3, -400)])], model.fingerprint, {}, for_anyone=True)

    def heard(*options):
        return asrtk("decode", tiny.phone_model, tiny.test.feats, "-", "--lm", tiny.lm, *options).stdout

    assert heard("--adaptation", out) == heard("--lm-weight", 3, "--word-penalty=-400") != heard()
    usual = "--lm-weight", model.search.lm_weight, "--word-penalty", model.search.word_penalty
    assert heard("--adaptation", out, *usual) == heard()


@pytest.mark.parametrize(("sentences", "is_kept"), [(3, False), (12, True)])
def test_other_search_weights_are_kept_only_where_their_lead_is_no_luck(sentences, is_kept):
    """In each lattice an inserted word leads by 5 nats, which only a higher cost of words undoes."""
    edges = np.array([(0, 1, 1, 0, 5, 0, -10), (1, 2, -1, 5, 9, 0, -15), (1, 2, 2, 5, 9, 0, -10)], EDGE)
    lattice = Lattice(edges, np.array([-np.inf, -np.inf, 0]), {1: "one", 2: "two"}, 0.1)
    heard = SimpleNamespace(lattices=[(0, lattice)], text=["one", "two"])
    decoder = SimpleNamespace(settings=SimpleNamespace(lm_weight=10, word_penalty=0))
    fitted, words = WordCounter(decoder, None)._better_search_weights(
        SpeakerReport("me"), [(["one"], heard)] * sentences
    )
    assert [vars(step) for step in fitted] == [{"lm_weight": 10, "word_penalty": 15}] * is_kept
    assert words == [["one"] if is_kept else ["one", "two"]] * sentences
