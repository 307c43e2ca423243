"""Cutting live audio into sentences."""

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from asrtk.frontend.endpoints import DETECTOR_STEP, STEP_SECONDS, EnergyDetector, SentenceCutter

RATE = 16000


def final_sentences(detector, blocks, pause=0.6):
    cutter = SentenceCutter(detector, RATE, pause)
    found = [sentence for block in blocks for sentence in cutter.add(block)] + list(cutter.finish())
    return [sentence for sentence in found if sentence.is_final]


@given(st.lists(st.tuples(st.integers(4, 1200), st.integers(0, 40)), max_size=4), st.integers(1, 50))
def test_speech_is_given_once_in_order_and_in_bounded_sentences(runs, block_count):
    is_speech = [flag for speech, silence in runs for flag in [True] * speech + [False] * silence]
    numbered = np.repeat(np.arange(1, len(is_speech) + 1) * is_speech, DETECTOR_STEP).astype(np.float32)
    sentences = final_sentences(np.any, np.array_split(numbered, block_count))
    given_steps = [step for sentence in sentences for step in sentence.samples[::DETECTOR_STEP] if step]
    assert given_steps == (np.flatnonzero(is_speech) + 1).tolist()
    for sentence in sentences:
        assert len(sentence.samples) <= 25 * RATE
        np.testing.assert_array_equal(
            sentence.samples, numbered[round(sentence.start * RATE) :][: len(sentence.samples)]
        )


def test_a_sentence_comes_once_the_pause_has_lasted_and_its_samples_before_that():
    cutter, silence = SentenceCutter(np.any, RATE, 0.6), np.zeros(DETECTOR_STEP)
    assert not list(cutter.add(np.ones(20 * DETECTOR_STEP)))
    (early_at, early), (final_at, final) = (
        (number * STEP_SECONDS, sentence) for number in range(1, 100) for sentence in cutter.add(silence)
    )
    assert early_at < 0.25 and final_at == pytest.approx(0.6, abs=STEP_SECONDS)
    assert not early.is_final and final.is_final and np.array_equal(early.samples, final.samples)


def test_a_click_is_no_sentence():
    assert not final_sentences(np.any, [np.zeros(RATE), np.ones(100), np.zeros(RATE)])


def silero():
    pytest.importorskip("onnxruntime")
    from asrtk.neural.whisper.voice_activity import LiveDetector

    return LiveDetector()


@pytest.mark.parametrize("detector", [EnergyDetector, silero])
@pytest.mark.parametrize("level, noise", [(1, 0), (0.01, 3e-5), (1, 0.015)], ids=["clean", "quiet", "noisy"])
def test_each_phrase_is_found_with_all_its_words(tiny, detector, level, noise):
    parts, spans = [np.zeros(2 * RATE)], []
    for name in ("scot-string00", "carib-word01", "lancs-string01"):
        start, times = sum(map(len, parts)) / RATE, tiny.test.times[name]
        spans.append((start + times[0][1], start + times[-1][2]))
        parts += [soxr.resample(*soundfile.read(tiny.test.audio(name)), RATE), np.zeros(3 * RATE // 2)]
    audio = level * np.concatenate(parts)
    audio += np.random.default_rng(0).normal(0, noise, len(audio))
    for sentence, (start, end) in zip(final_sentences(detector(), [audio]), spans, strict=True):
        assert start - 0.7 < sentence.start <= start
        assert end <= sentence.start + len(sentence.samples) / RATE < end + 0.8
