"""Adaptation while decoding."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import error_rate, lines_by_id
from scipy.special import softmax
from toy import random_model, stats_of

from asrtk.adapt.chain import Adapter
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.text_free import free_posteriors
from asrtk.adapt.tree import build_trees
from asrtk.adaptation.steps import apply_chain
from asrtk.base.errors import UtteranceError
from asrtk.confidence import recognition
from asrtk.engines.opening import open_model
from asrtk.engines.searching import SearchSpace
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import SearchOptions
from asrtk.store.speaker_files import StatsFile
from asrtk.workflows.inputs import open_corpus


def scores(asrtk, model, data, folder, *options):
    asrtk("decode", model, data, folder / "hyp", "--nbest-list", folder / "best", "--nbest", 1, *options)
    return lines_by_id(folder / "best")


def subset(part, folder, names):
    folder.mkdir()
    for file in ("wav.scp", "utt2spk"):
        lines = (part.data / file).read_text().splitlines(keepends=True)
        (folder / file).write_text("".join(line for line in lines if line.split()[0] in names))
    return folder


@pytest.fixture(scope="module")
def model_with_speaker_means(asrtk, tiny, tmp_path_factory):
    path = tmp_path_factory.mktemp("means") / "model.h5"
    asrtk("train-hmm", tiny.train.feats, tiny.train.text, path, "--normalisation", "speaker", "--eigenspace")
    return path


@pytest.mark.parametrize("channel", [("--no-channel",), ("--channel-gain", 0)])
def test_online_learns_from_the_past_and_never_looks_ahead(
    asrtk, tiny, model_with_speaker_means, tmp_path, channel
):
    names = sorted(name for name in tiny.test.times if name.startswith("scot"))

    def online(label, kept):
        data = subset(tiny.test, tmp_path / label, kept)
        return scores(asrtk, model_with_speaker_means, data, tmp_path, "--self-adapt", "online", *channel)

    whole, early, late = online("whole", names), online("early", names[:3]), online("late", names[2:])
    assert early == {name: whole[name] for name in names[:3]}
    assert late[names[2]] != whole[names[2]]


def test_an_utterance_alone_adapts_as_it_does_among_others(asrtk, tiny, tmp_path):
    name, mode = "lancs-string02", ("--self-adapt", "utterance")
    alone = scores(asrtk, tiny.phone_model, subset(tiny.test, tmp_path / "one", [name]), tmp_path, *mode)[
        name
    ]
    assert alone == scores(asrtk, tiny.phone_model, tiny.test.data, tmp_path, *mode)[name]
    assert float(alone[1]) > float(scores(asrtk, tiny.phone_model, tmp_path / "one", tmp_path)[name][1])


def test_a_saved_self_adaptation_repeats_its_result(asrtk, tiny, tmp_path):
    saved = tmp_path / "saved.h5"
    first = scores(
        asrtk,
        tiny.word_model,
        tiny.test.feats,
        tmp_path,
        "--self-adapt",
        "speaker",
        "--save-adaptation",
        saved,
    )
    assert first == scores(asrtk, tiny.word_model, tiny.test.feats, tmp_path, "--adaptation", saved)


@pytest.mark.parametrize("mode", ["utterance", "online", "speaker"])
def test_it_can_start_from_a_supervised_adaptation(asrtk, tiny, tmp_path, mode):
    call = asrtk, tiny.phone_model, tiny.test, tmp_path / "hyp"
    assert error_rate(*call, "--adaptation", tiny.adaptation, "--self-adapt", mode) < error_rate(*call) / 2


def test_a_known_channel_is_undone_without_any_words():
    random = np.random.default_rng(1)
    model = random_model(random)
    pool = model.mixtures.pools[0]
    pool = replace(pool, variances=pool.variances / 20, occupancy=model.mixtures.weights[0])
    model = replace(model, emission=model.mixtures.with_parameters([pool], model.mixtures.weights))
    drawn = random.choice(len(pool), 20000, p=pool.occupancy / pool.occupancy.sum())
    clean = random.normal(pool.means[drawn], np.sqrt(pool.variances[drawn])).astype(np.float32)
    channel, distorted = Adapter(model, build_trees(model)).channel, clean * 0.95 + 0.2
    assert channel.estimate([Speech("u", "s", clean, 0.01)], 0.05) == []
    assert channel.estimate([Speech("u", "s", distorted, 0.01)], 0.05)
    step = channel.transform([Speech("u", "s", distorted, 0.01)])
    restored = apply_chain(model, [step]).view(distorted)
    assert np.abs(restored - clean).mean() < np.abs(distorted - clean).mean() / 3


@given(st.integers(0, 1000))
def test_free_posteriors_are_a_softmax(seed):
    logits = np.random.default_rng(seed).normal(0, 4, (6, 5)).astype(np.float32)
    posteriors, dense = free_posteriors(logits), np.zeros((6, 5))
    dense[posteriors.frames, posteriors.states] = posteriors.values
    np.testing.assert_allclose(dense, softmax(logits, axis=1), atol=0.08)
    np.testing.assert_allclose(dense.sum(axis=1), 1, atol=1e-5)


@given(st.integers(0, 1000))
def test_shifted_statistics_are_those_of_shifted_frames(seed):
    random = np.random.default_rng(seed)
    frames, offset = {0: random.normal(size=(4, 2)), 3: random.normal(size=(7, 2))}, random.normal(size=2)
    shifted, expected = stats_of(frames).shifted(offset), stats_of({g: x + offset for g, x in frames.items()})
    np.testing.assert_allclose([shifted.first, shifted.second], [expected.first, expected.second])


def test_the_discount_scales_silence_alone(tiny):
    model = open_model(tiny.phone_model)
    stats = StatsFile(tiny.stats, model)["scot"]
    expected = stats.speech_frames + 0.25 * (stats.frames - stats.speech_frames)
    assert SilenceDiscount(model, 0.25)(stats).streams[0].count.sum() == pytest.approx(expected, rel=0.01)


def test_one_dead_piece_does_not_empty_a_long_recording(tiny, monkeypatch):
    warnings = []
    monkeypatch.setattr(recognition.log, "warning", lambda form, *values: warnings.append(form % values))
    model = open_model(tiny.word_model)
    decoder = SearchSpace().decoder(model, Pronouncer(model.units, model.lexicon.value), SearchOptions())
    speech = open_corpus(tiny.train.feats, model).speech(0)
    decode = decoder.decode

    def dying_on_one_frame(scorer, lattice):
        if scorer.frame_count == 1:
            raise UtteranceError("no result", "the search died")
        return decode(scorer, lattice)

    monkeypatch.setattr(decoder, "decode", dying_on_one_frame)
    monkeypatch.setattr(recognition, "pieces", lambda energy: [slice(0, 1), slice(1, len(energy))])
    assert recognition.recognise(decoder, model, speech).text == tiny.train.words(speech.id)
    assert "nothing is recognised from 0" in warnings[0]
    monkeypatch.setattr(recognition, "pieces", lambda energy: [slice(0, 1), slice(1, 2)])
    with pytest.raises(UtteranceError):
        recognition.recognise(decoder, model, speech)
