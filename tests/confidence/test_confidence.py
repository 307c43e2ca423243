"""Confidence measures, the weights made from them, and rejection."""

from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from outcomes import lines_by_id, table, write_text
from scipy.special import logsumexp
from toy import log_densities, random_model, state_scores, viterbi_score

from asrtk.confidence.measures import ConfidenceScorer
from asrtk.confidence.rejection import Rejection, RejectionOptions
from asrtk.confidence.weights import WeightedSpan, WeightOptions, frame_weights, sigmoid_weights
from asrtk.engines.opening import open_model
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import align
from asrtk.search.graph import transcript_graph
from asrtk.store.speaker_files import StatsFile


def toy_case(seed, codebooks=None):
    random = np.random.default_rng(seed)
    model = random_model(random, codebooks=codebooks)
    speech = Speech("u", "s", random.normal(0, 3, (25, 3)).astype(np.float32), 0.01)
    pronouncer = Pronouncer(model.units, model.lexicon.value)
    graphs = {word: transcript_graph([word], pronouncer) for word in pronouncer.spoken_words}
    scores = state_scores(model.mixtures, speech.frames)
    return (
        model,
        speech,
        pronouncer,
        graphs,
        {word: viterbi_score(g, model.units, scores) for word, g in graphs.items()},
    )


@given(st.integers(0, 1000), st.sampled_from(["margin", "ratio"]))
def test_margin_and_ratio_match_every_word_scored_by_brute_force(seed, measure):
    model, speech, pronouncer, graphs, totals = toy_case(seed)
    transcript_total = totals.pop("cab")
    rival = max(totals.values()) if measure == "margin" else np.mean(list(totals.values()))
    (score,) = ConfidenceScorer(model, pronouncer).scores(model, speech, graphs["cab"], measure)
    assert score.value == pytest.approx((transcript_total - rival) / abs(transcript_total), abs=1e-4)


@given(st.integers(0, 1000), st.sampled_from(["flat", "prior"]), st.sampled_from([None, 1]))
def test_log_odds_are_the_background_against_the_path(seed, background, codebooks):
    model, speech, pronouncer, graphs, totals = toy_case(seed, codebooks)
    pool = model.mixtures.pools[0]
    shares = pool.occupancy if background == "prior" else np.ones(len(pool))
    behind = logsumexp(log_densities(pool, speech.frames), b=shares / shares.sum(), axis=1).sum()
    scorer = ConfidenceScorer(model, pronouncer, background=background)
    (score,) = scorer.scores(model, speech, graphs["abc"], "log-odds")
    assert score.value == pytest.approx((behind - totals["abc"]) / len(speech.frames), abs=2e-3)


@given(st.integers(0, 1000))
def test_against_the_best_state_each_stay_in_a_word_counts_alike(seed):
    model, speech, pronouncer, graphs, _ = toy_case(seed)
    scores = state_scores(model.mixtures, speech.frames)
    states = align(graphs["abc"], model.units, model.scorer(speech.frames), 1e6).states
    stays = [
        np.mean([max(scores[frame]) - scores[frame, state] for frame in frames])
        for state, frames in groupby(range(len(states)), states.__getitem__)
        if model.units.state_is_speech[state]
    ]
    scorer = ConfidenceScorer(model, pronouncer, background="best")
    (score,) = scorer.scores(model, speech, graphs["abc"], "log-odds")
    assert score.value == pytest.approx(np.mean(stays), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "spares", "expected"),
    [
        (RejectionOptions(), False, ("best", (4, True))),
        (RejectionOptions(), True, ("prior", (100, False))),
        (RejectionOptions("prior"), False, ("prior", (-2, True))),
        (RejectionOptions(threshold=-3, per_frame=True), False, ("prior", (-3, True))),
    ],
)
def test_the_best_state_is_the_background_only_with_the_models_threshold(options, spares, expected):
    model = SimpleNamespace(rejection_thresholds={"best utterance a frame": 4, "prior utterance a frame": -2})
    rejection = Rejection(model, options, spares)
    assert (rejection.background, rejection.threshold()) == expected


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=20))
def test_the_papers_weight_is_eq_4(scores):
    weights = sigmoid_weights(np.array(scores), WeightOptions(alpha=0.2, beta=3.0, gamma=0.1))
    np.testing.assert_allclose(weights, 0.2 + 1 / (1 + np.exp(-3 * (np.array(scores) - 0.1))))


def test_the_calibrated_weight_lowers_only_outliers():
    weights = sigmoid_weights(np.append(np.linspace(0.02, 0.06, 20), -0.1), WeightOptions())
    assert weights[:-1].min() > 0.8 and weights[-1] < 0.01


def test_the_finest_level_weighs_a_frame():
    speech = Speech("u", "s", np.zeros((6, 1), np.float32), 0.5)
    spans = [
        WeightedSpan("phone", 1, 1.5, 0.0),
        WeightedSpan("utterance", 0, 3, 1.0),
        WeightedSpan("word", 0.5, 2, 0.5),
    ]
    assert frame_weights(speech, spans).tolist() == [1, 0.5, 0, 0.5, 1, 1]


@pytest.mark.parametrize("measure", ["margin", "ratio", "log-odds", "posterior"])
def test_every_measure_prefers_true_transcripts_at_every_level(asrtk, tiny, tmp_path, measure):
    true = lines_by_id(tiny.train.text)
    names = ["m1-word03", "m1-word05", "m2-string01", "m3-string02"]
    wrong = {name: ["seven" if word != "seven" else "two" for word in true[name]] for name in names}
    levels = [word for level in ("utterance", "word", "phone") for word in ("--level", level)]

    def scores(transcripts):
        text = write_text(tmp_path / "text", transcripts)
        asrtk(
            "score-confidence",
            tiny.phone_model,
            tiny.train.feats,
            text,
            tmp_path / "conf",
            "--measure",
            measure,
            *levels,
        )
        rows = table(tmp_path / "conf")
        return np.array(
            [np.mean([float(r["score"]) for r in rows if r["level"] == level]) for level in levels[1::2]]
        )

    lead = scores({name: true[name] for name in names}) - scores(wrong)
    assert ((-lead if measure == "log-odds" else lead) > 0).all()


def test_doubt_halves_the_weight_of_the_worst_share_of_each_speakers_log_odds(asrtk, tiny, tmp_path):
    call = "score-confidence", tiny.phone_model, tiny.adapt.feats, tiny.adapt.text, tmp_path / "conf"
    asrtk(*call, "--measure", "log-odds", "--background", "best", "--doubt", 0.3, "--level", "word")
    rows = [row for row in table(tmp_path / "conf") if row["utterance"].startswith("scot")]
    scores, weights = np.array([(row["score"], row["weight"]) for row in rows], float).T
    np.testing.assert_array_equal(weights < 0.5, scores > np.quantile(scores, 0.7))
    assert "no threshold" in asrtk(*call, "--measure", "log-odds", "--background", "best", code=2).stderr
    assert "exclude each other" in asrtk(*call, "--doubt", 0.3, "--gamma", 0, code=2).stderr


def test_weights_scale_the_statistics(asrtk, tiny, tmp_path):
    header, *rows = tiny.conf.read_text().splitlines()
    (tmp_path / "conf").write_text("\n".join([header, *(row.rpartition("\t")[0] + "\t0.25" for row in rows)]))
    asrtk(
        "accumulate-stats",
        tiny.phone_model,
        tiny.adapt.feats,
        tiny.adapt.text,
        tmp_path / "stats.h5",
        "--confidence",
        tmp_path / "conf",
    )
    model = open_model(tiny.phone_model)
    plain, weighted = (StatsFile(path, model)["scot"] for path in (tiny.stats, tmp_path / "stats.h5"))
    assert weighted.frames == pytest.approx(plain.frames / 4, rel=1e-3)
    np.testing.assert_allclose(
        weighted.streams[0].second.sum(axis=0), plain.streams[0].second.sum(axis=0) / 4, rtol=1e-2
    )


def test_the_calibrated_threshold_rejects_reversed_speech_and_keeps_true_speech(asrtk, tiny, tmp_path):
    samples = np.concatenate([soundfile.read(tiny.train.audio(f"m1-string0{n}"))[0] for n in range(3)])
    (tmp_path / "audio").mkdir()
    soundfile.write(tmp_path / "audio/foreign.wav", samples[::-1], 8000)
    soundfile.write(tmp_path / "audio/digit.wav", *soundfile.read(tiny.train.audio("m1-word04")))
    for action, expected in ("mark", [["four"], ["<rejected>"]]), ("drop", [["four"]]):
        asrtk(
            "decode", tiny.word_model, tmp_path / "audio", tmp_path / "hyp", "--isolated", "--reject", action
        )
        assert list(lines_by_id(tmp_path / "hyp").values()) == expected


@pytest.mark.parametrize("flags", [(), ("--background", "best", "--threshold", 0)])
def test_the_decoders_score_equals_that_of_aligning_its_result(asrtk, tiny, tmp_path, flags):
    inputs = *flags, tiny.word_model, tiny.train.feats, tmp_path / "hyp"
    asrtk("decode", *inputs, "--confidence", tmp_path / "decoded")
    asrtk("score-confidence", *inputs, tmp_path / "aligned", "--measure", "log-odds")
    decoded, aligned = (
        [float(row["score"]) for row in table(tmp_path / name) if row["level"] == "utterance"]
        for name in ("decoded", "aligned")
    )
    np.testing.assert_allclose(decoded, aligned, atol=0.1)


def test_when_everything_is_rejected_the_model_stays_and_the_commands_say_so(asrtk, tiny, tmp_path):
    inputs, strict = (tiny.phone_model, tiny.adapt.feats), ("--threshold", -1e9)
    scored = asrtk(
        "score-confidence", *inputs, tiny.adapt.text, tmp_path / "conf", "--measure", "log-odds", *strict
    )
    assert "everything is rejected" in scored.stderr
    gathered = asrtk(
        "accumulate-stats",
        *inputs,
        tiny.adapt.text,
        tmp_path / "stats.h5",
        "--confidence",
        tmp_path / "conf",
        code=1,
    )
    assert "stays as it was" in gathered.stderr
    asrtk("decode", *inputs, tmp_path / "plain")
    decoded = asrtk(
        "decode", *inputs, tmp_path / "hyp", "--self-adapt", "speaker", "--weigh-by", "log-odds", *strict
    )
    assert "stays as it was" in decoded.stderr
    assert lines_by_id(tmp_path / "hyp") == lines_by_id(tmp_path / "plain")
