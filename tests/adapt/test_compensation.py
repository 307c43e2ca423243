"""Compensation for noise and a filter, and the front end run backwards."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from outcomes import error_rate, lines_by_id
from scipy.optimize import approx_fprime
from scipy.signal import lfilter
from toy import random_model

from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.adapt.compensation import Compensator
from asrtk.adaptation.steps import CepstralMap, apply_chain
from asrtk.engines.opening import open_model
from asrtk.frontend.bands import Bands, ContextWindow
from asrtk.frontend.dynamics import Projection, splice, with_derivatives
from asrtk.frontend.presets import band_centres
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.frontend.speech import Speech
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.inputs import open_corpus

BANDS = Bands(Cepstra())
seeds = st.integers(0, 1000)


def random_statics(random, count):
    return random.normal(size=(count, 13)) * np.sqrt(BANDS.typical_variances)


@given(seeds)
def test_bands_give_their_statics_back_and_the_slopes_are_finite_differences(seed):
    (statics,) = random_statics(np.random.default_rng(seed), 1)
    bands = BANDS.of(statics)
    np.testing.assert_allclose(BANDS.cepstra(bands), statics, atol=1e-3)
    np.testing.assert_allclose(BANDS.slopes_from_cepstra(bands), approx_fprime(statics, BANDS.of), atol=1e-4)
    np.testing.assert_allclose(BANDS.slopes_of_cepstra(bands), approx_fprime(bands, BANDS.cepstra), atol=1e-4)


@given(seeds, st.booleans())
def test_a_window_is_the_front_end_and_its_inverse_gives_the_frames_back(seed, spliced):
    random, front_end = np.random.default_rng(seed), FrontEnd(Cepstra())
    view = Projection(13, 4, 4, random.normal(0, 0.1, (40, 118))) if spliced else lambda frames: frames
    statics = random_statics(random, 20).astype(np.float32)
    window, frames = ContextWindow(front_end, view), view(with_derivatives(statics, front_end))[4:-4]
    np.testing.assert_allclose(window.frames(splice(statics, 4, 4)[4:-4]), frames, atol=1e-3)
    inverse = window.inverse(BANDS.typical_variances, frames.mean(axis=0))
    np.testing.assert_allclose(window.frames(inverse.statics(frames)), frames, atol=1e-2)


def test_the_narrow_band_map_drops_the_upper_bands_and_keeps_the_lower():
    centres, projection = band_centres(Cepstra()), BANDS.without_upper_band

    def kept_of_a_peak(hz):
        statics = BANDS.cepstra(np.exp(-(np.log(centres / hz) ** 2) / 0.05)) * (np.arange(13) > 0)
        return np.linalg.norm(projection @ statics) / np.linalg.norm(statics)

    np.testing.assert_allclose(projection @ projection, projection, atol=1e-5)
    assert kept_of_a_peak(6000) < 0.3 < 0.9 < kept_of_a_peak(1000)


@given(seeds)
def test_a_cepstral_map_acts_as_it_would_on_the_statics(seed):
    random = np.random.default_rng(seed)
    model, front_end = random_model(random, (9,)), FrontEnd(Cepstra(coefficients=3))
    statics, matrix = random.normal(size=(12, 3)), random.normal(size=(3, 3))
    for projection in None, Projection(3, 1, 1, random.normal(size=(9, 10))):
        projected = replace(model, front_end=front_end, projection=projection)
        mapped = apply_chain(projected, [CepstralMap(matrix)]).view(with_derivatives(statics, front_end))
        np.testing.assert_allclose(
            mapped, projected.view(with_derivatives(statics @ matrix.T, front_end)), atol=1e-5
        )


def test_the_means_move_to_where_known_noise_and_a_known_filter_put_the_frames():
    random = np.random.default_rng(0)
    means, variances = random_statics(random, 12), np.tile(BANDS.typical_variances / 50, (12, 1))
    means[:3, 0] -= 12  # pauses
    numbers = np.arange(13, dtype=np.int32)
    mixtures = Mixtures([GaussianPool(means, variances, np.ones(12))], [np.ones(12)], numbers, numbers[:-1])
    model = replace(random_model(random, (13,)), emission=mixtures)
    drawn = np.repeat(np.arange(12), 100)
    clean = BANDS.of(random.normal(means[drawn], np.sqrt(variances[drawn])))
    heard = BANDS.cepstra(np.logaddexp(clean + np.linspace(2, -3, 26), random.normal(-6, 0.3, clean.shape)))
    true = heard.reshape(12, 100, 13).mean(axis=1)
    steps = Compensator(model).steps([Speech("u", "s", heard.astype(np.float32), 0.01)])
    moved_means = apply_chain(model, steps).mixtures.pools[0].means
    best_shift = means + (true - means).mean(axis=0)
    assert np.abs(moved_means - true).mean() < np.abs(best_shift - true).mean() / 3


def rerecorded(asrtk, part, folder, change, rate, *options):
    for utterance in part.times:
        path = folder / "audio" / utterance.split("-")[0] / f"{utterance}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, change(soundfile.read(part.audio(utterance))[0]), rate)
        path.with_suffix(".txt").write_text(" ".join(part.words(utterance)))
    asrtk("prepare-data", folder / "audio", folder / "data")
    asrtk("extract-mfcc", folder / "data", folder / "feats.h5", *options)
    return replace(part, data=folder / "data", feats=folder / "feats.h5")


@pytest.mark.parametrize("mode", ["online", "speaker"])
def test_simulated_noise_and_a_filter_are_mended(asrtk, tiny, tmp_path, mode):
    random = np.random.default_rng(0)
    noisy = rerecorded(
        asrtk,
        tiny.train,
        tmp_path,
        lambda samples: lfilter([0.3], [1, -0.7], samples) + random.normal(0, 0.01, len(samples)),
        8000,
    )
    call = asrtk, tiny.phone_model, noisy, tmp_path / "hyp"
    assert error_rate(*call, "--self-adapt", mode) < error_rate(*call) / 2


def test_noise_is_suspected_only_where_it_was_added(asrtk, tiny, tmp_path):
    random, model = np.random.default_rng(0), open_model(tiny.phone_model)
    noisy = rerecorded(asrtk, tiny.train, tmp_path, lambda x: x + random.normal(0, 0.03, len(x)), 8000)
    for part, expected in (tiny.train, False), (noisy, True):
        corpus = open_corpus(part.feats, model)
        for indices in corpus.by_speaker.values():
            assert Compensator(model).suspects_noise(list(map(corpus.speech, indices))) == expected


def test_narrowband_speech_drops_its_band_in_a_file_that_repeats_the_result(asrtk, tiny, tmp_path):
    # Rectifying gives the synthetic speech an upper band.
    wide = rerecorded(asrtk, tiny.train, tmp_path, lambda x: np.abs(soxr.resample(x, 8000, 16000)), 16000)
    model, saved, first, again = (tmp_path / name for name in ("model.h5", "saved.h5", "first", "again"))
    asrtk("train-hmm", wide.feats, wide.text, model)
    asrtk("decode", model, tiny.adapt.data, first, "--self-adapt", "speaker", "--save-adaptation", saved)
    assert isinstance(AdaptationFile(saved)["scot"][0], CepstralMap)
    asrtk("decode", model, tiny.adapt.data, again, "--adaptation", saved)
    assert lines_by_id(first) == lines_by_id(again)
    refusal = asrtk(
        "export", "kaldi", model, tmp_path / "out", "--adaptation", saved, "--speaker", "scot", code=1
    )
    assert "drops a band" in refusal.stderr
