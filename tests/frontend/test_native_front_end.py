"""Our own front end against python_speech_features, and digital silence."""

import numpy as np
import pytest
import python_speech_features as psf
from hypothesis import given
from hypothesis import strategies as st

from asrtk.base.errors import AsrtkError
from asrtk.frontend.dynamics import mean_statistics
from asrtk.frontend.mfcc import compute_statics
from asrtk.frontend.settings import MfccOptions
from asrtk.frontend.speech import Speech


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 1000, count).astype(np.float32)


def speech_of(samples, **options):
    front_end = MfccOptions(**options).front_end(16000)
    statics = compute_statics([samples], front_end.cepstra).vectors
    return Speech.from_statics("u", "s", statics, front_end, mean_statistics(statics, front_end))


@pytest.mark.parametrize(("rate", "fft_size"), [(8000, 256), (16000, 512), (44100, 2048)])
def test_cepstra_and_deltas_match_python_speech_features(rate, fft_size):
    samples = noise(rate)
    frames = speech_of(samples, sample_rate=rate, normalisation="utterance", window_ms=30).frames
    statics = psf.mfcc(samples.astype(float), rate, 0.03, nfft=fft_size, lowfreq=20, winfunc=np.hamming)
    statics = statics[: len(frames)]
    deltas = psf.delta(statics, 2)
    offset = statics.mean(axis=0) - frames[:, :13].mean(axis=0)
    np.testing.assert_allclose(frames, np.hstack([statics - offset, deltas, psf.delta(deltas, 2)]), atol=2e-3)


def test_the_mean_does_not_depend_on_how_long_the_pauses_are():
    pause = np.cumsum(noise(32000, 1)) / 5000
    short, long = (
        speech_of(np.concatenate([noise(8000), pause[:count]]), normalisation="utterance").frames[:40, :13]
        for count in (4000, 32000)
    )
    np.testing.assert_allclose(short, long, atol=0.3)
    np.testing.assert_allclose(short.mean(axis=0), 0, atol=1.5)


@given(st.lists(st.integers(0, 5000), max_size=4))
def test_blocks_of_samples_give_the_same_frames(cuts):
    cepstra, samples = MfccOptions().front_end(16000).cepstra, noise(5000)
    whole, cut = (
        compute_statics(blocks, cepstra).vectors for blocks in ([samples], np.split(samples, sorted(cuts)))
    )
    np.testing.assert_allclose(cut, whole, atol=1e-3)


@pytest.mark.parametrize("normalisation", ["none", "utterance"])
def test_the_recording_level_does_not_matter(normalisation):
    loud, quiet = (
        speech_of(noise(4000) * np.float32(gain), normalisation=normalisation).frames for gain in (1, 0.03)
    )
    np.testing.assert_allclose(quiet, loud, atol=1e-2)


def test_runs_of_zeros_are_cut_out_and_times_stay_true():
    speech = speech_of(np.concatenate([np.zeros(16000, np.float32), noise(8000), np.zeros(8000, np.float32)]))
    assert np.isfinite(speech.frames).all()
    assert speech.times(0, len(speech.frames)) == pytest.approx((1.0, 1.5), abs=0.025)
    assert speech.frames_between(0, 9) == slice(0, len(speech.frames))


def test_empty_filters_are_refused():
    with pytest.raises(AsrtkError, match="leave some empty"):
        speech_of(noise(4000), filters=128, sample_rate=8000)
