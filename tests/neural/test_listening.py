"""Every stretch of speech is heard: first with scripted models, then with whisper-tiny on real speech."""

import csv
import json

import numpy as np
import pytest
import soundfile
from networks import RATE, SENTENCES, WHISPER, published, say

from asrtk.neural.whisper import listening
from asrtk.neural.whisper.listening import Hypothesis, TimedWord, is_loop, listen
from asrtk.neural.whisper.voice_activity import Stretch, speech_stretches

pytest.importorskip("onnxruntime")
PAUSE = np.zeros(RATE)
VOICES = """as-1 de-kerstin el-1 en-kathleen fa-1 fi-1 hi-1 ja-mixed lt-1 lv-1 pa-1 pt-1 sl-1 th-1 tr-mixed
    tt-1 zh-mixed"""


@pytest.fixture(scope="module")
def sentences():
    return [samples.astype("f4") for samples in say(SENTENCES)]


def joined(sentences):
    return np.concatenate([part for samples in sentences for part in (samples, PAUSE)], dtype="f4")


def hypothesis(words, is_cut_off=False):
    return Hypothesis(words, is_cut_off, "en", [])


def words_of(heard):
    return sorted((word for window in heard.windows for word in window.words), key=lambda word: word.end)


def a_word_a_stretch(samples, keep=lambda samples: True):
    spans = [s for s in speech_stretches(samples) if keep(samples[int(s.start * RATE) : int(s.end * RATE)])]
    return hypothesis([TimedWord("word", *span, 1.0) for span in spans])


def test_a_window_that_reaches_the_cap_is_split_at_pauses(sentences):
    def two_words_at_most(samples, _):
        words = a_word_a_stretch(samples).words
        return hypothesis(words[:2], len(words) >= 2)

    audio = joined(sentences * 2)
    heard = listen(audio, two_words_at_most)
    assert [word.end for word in words_of(heard)] == pytest.approx(
        [s.end for s in speech_stretches(audio)], abs=0.3
    )
    assert len(words_of(heard)) == 8 and not heard.unheard


def test_a_quiet_speaker_who_is_passed_over_gets_a_second_try(sentences):
    audio = joined([sentences[0], sentences[1] / 30, sentences[2]])
    loud = np.abs(sentences[1]).max() / 5
    heard = listen(audio, lambda samples, _: a_word_a_stretch(samples, lambda part: part.max() > loud))
    assert [word.end for word in words_of(heard)] == pytest.approx(
        [s.end for s in speech_stretches(audio)], abs=0.3
    )
    assert len(words_of(heard)) == 3 and not heard.unheard


@pytest.mark.parametrize("answer", [hypothesis([]), hypothesis([TimedWord("a", 0, 1, 1)], True)])
def test_speech_that_yields_nothing_is_reported_with_its_times(sentences, answer):
    heard = listen(joined([PAUSE, sentences[0]]), lambda *_: answer)
    ((start, end),) = heard.unheard
    assert not words_of(heard) and (start, end) == pytest.approx((2, 2 + len(sentences[0]) / RATE), abs=0.5)


def test_a_short_window_that_loops_is_heard_again_without_repeats(sentences):
    def answer(samples, bar_repeats):
        text = "one zero" if bar_repeats else "that is the one " * 9
        return hypothesis([TimedWord(word, 0, 1, 1) for word in text.split()])

    assert [word.label for word in words_of(listen(sentences[0], answer))] == ["one", "zero"]


def test_a_window_that_ends_early_is_heard_again_with_plain_padding(sentences):
    def answer(samples, is_fallback):
        words = a_word_a_stretch(samples).words
        return hypothesis(words if is_fallback else words[:1])

    (window,) = listen(joined(sentences), answer).windows
    assert len(window.words) == len(sentences)


@pytest.mark.parametrize(
    ("label", "is_heard_again"), [("4122684142", False), ("PITTSBURGH", False), ("the", True)]
)
def test_a_spelt_word_accounts_for_all_its_speech_and_is_not_heard_twice(sentences, label, is_heard_again):
    audio = joined(sentences[:2])
    heard = listen(audio, lambda samples, _: hypothesis([TimedWord(label, 0, len(samples) / RATE, 1.0)]))
    assert (len(words_of(heard)) > 1) == is_heard_again


def test_a_word_without_length_does_not_hide_speech_that_was_passed_over(monkeypatch):
    monkeypatch.setattr(listening, "speech_stretches", lambda _: [Stretch(0, 7)])
    around_a_gap = [TimedWord("word", start, start + 0.5, 1.0) for start in (0, 0.5, 1, 1.5, 5, 5.5, 6, 6.5)]
    around_a_gap.insert(4, TimedWord("and", 3.5, 3.5, 1.0))
    answers = iter([around_a_gap, [TimedWord("quietly", 2, 3, 1.0)]])
    heard = listen(np.ones(7 * RATE, "f4"), lambda *_: hypothesis(next(answers)))
    in_order = sorted(
        (word for window in heard.windows for word in window.words), key=lambda word: word.start
    )
    assert [word.label for word in in_order][3:7] == ["word", "quietly", "and", "word"]


def test_a_script_of_three_bytes_a_letter_is_no_loop(shared):
    with (shared / "corpora/voices/hi-1/test/metadata.csv").open() as stream:
        assert not is_loop(" ".join(row["transcription"] for row in csv.DictReader(stream))[:500])
    assert is_loop("नहीं है " * 20)


@pytest.mark.parametrize("level", [0, 0.5, 10, 3000])
def test_silence_and_noise_never_reach_the_model(level):
    noise = np.random.default_rng(0).normal(0, level, 10 * RATE).astype("f4")
    assert listen(noise, lambda *_: pytest.fail("it was decoded")).windows == []


def test_silence_coded_as_opus_gives_no_words(asrtk, tmp_path):
    published(WHISPER)
    soundfile.write(audio := tmp_path / "silence.ogg", np.zeros(100 * RATE), RATE, "OPUS")
    result = asrtk("decode", WHISPER, audio, "-")
    assert result.stdout == "silence\n" and "no speech is heard" in result.stderr


def test_a_real_quiet_speaker_is_heard(asrtk, shared):
    published(WHISPER)
    text = asrtk("decode", WHISPER, shared / "cases/quiet-speaker/call.flac", "-", "--jobs", 1).stdout
    assert text.index("forget") < text.index("just in time") < text.index("degree")


@pytest.mark.parametrize("voice", VOICES.split())
def test_a_full_window_keeps_its_last_sentence(asrtk, shared, tmp_path, voice):
    published(WHISPER)
    audio = np.zeros(0)
    for path in sorted((shared / "corpora/voices" / voice / "test").glob("*.opus")):
        samples = soundfile.read(path)[0]
        speech = speech_stretches(samples * 32768)
        sentence = samples[int(speech[0].start * RATE) : int((speech[-1].end + 0.2) * RATE)]
        if len(audio) < 25 * RATE and len(audio) + len(sentence) < 29 * RATE:
            audio, last_start = np.concatenate([audio, sentence]), len(audio) / RATE
    assert len(audio) >= 25 * RATE
    soundfile.write(tmp_path / "a.wav", audio, RATE)
    options = "--json", tmp_path / "a.json", "--language", voice[:2], "--jobs", 1
    result = asrtk("decode", WHISPER, tmp_path / "a.wav", "-", *options)
    last_word = json.loads((tmp_path / "a.json").read_text())["words"][-1]
    assert (
        last_word["end"] > (last_start + len(audio) / RATE) / 2 and "no words are heard" not in result.stderr
    )
