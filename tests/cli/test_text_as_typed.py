"""Numerals, annotations, unknown words and subtitles, through the commands, on synthetic speech."""

import numpy as np
import pytest
import soundfile
from media import encode, srt
from tiny import RATE, spoken

from asrtk.corpus.datadir import read_data
from asrtk.engines.opening import open_engine
from asrtk.workflows.demo.synthesis import synthesiser
from asrtk.workflows.retime import retimed


@pytest.fixture
def said(tmp_path):
    def record(words, typed):
        with synthesiser() as espeak:
            samples, _ = spoken(espeak, words.split(), "en-us", np.random.default_rng(0))
        soundfile.write(tmp_path / "a.wav", samples, RATE)
        (tmp_path / "a.txt").write_text(typed)
        return tmp_path / "a.wav", tmp_path / "a.txt"

    return record


def aligned(result):
    return " ".join(line.split()[4] for line in result.stdout.splitlines())


@pytest.mark.parametrize(
    "words",
    ["in nineteen twenty eight", "in one nine two eight", "in one thousand nine hundred twenty eight"],
)
def test_the_audio_chooses_among_readings(asrtk, said, words):
    assert aligned(asrtk("align", "en-us", *said(words, "[laughter] In (coughs) 1928."), "-")) == words


def test_a_few_unknown_words_are_guessed_and_named_unless_asked_otherwise(asrtk, said, tmp_path):
    files = said("call blorvik today", "Call Blorvik today.")
    result = asrtk("align", "en-us", *files, "-")
    assert aligned(result) == "call Blorvik today" and "Blorvik = B L AO R V IH K" in result.stderr
    assert "Blorvik" in asrtk("align", "en-us", *files, "-", "--unknown-words", "skip", code=1).stderr
    files[1].write_text("Zwölf Boxkämpfer today")
    assert "unknown words" in asrtk("align", "en-us", *files, "-", code=1).stderr


def test_a_guessed_lexicon_lets_a_name_be_recognised(asrtk, said, tmp_path):
    audio, _ = said("blorvik", "")
    (tmp_path / "names").write_text("Blorvik\nSnemmity\n")
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <a> = Blorvik | Snemmity | hello;")
    asrtk("guess-pronunciations", "en-us", tmp_path / "names", tmp_path / "dict")
    heard = asrtk(
        "decode", "en-us", audio, "-", "--lexicon", tmp_path / "dict", "--grammar", tmp_path / "g.gram"
    )
    assert heard.stdout == "a Blorvik\n"


@pytest.mark.parametrize("off", [-0.5, 0.5])
def test_subtitles_that_are_off_move_to_their_words(asrtk, tiny, tmp_path, off):
    pieces, cues = [np.random.default_rng(0).normal(0, 1e-3, RATE)], []
    for name in [name for name in tiny.train.times if "string" in name][:8] * 2:
        start, times = sum(map(len, pieces)) / RATE, tiny.train.times[name]
        cues.append((start + times[0][1], start + times[-1][2], " ".join(tiny.train.words(name))))
        pieces.append(soundfile.read(tiny.train.audio(name))[0])
    (folder := tmp_path / "in").mkdir()
    encode(folder / "talk.mkv", np.concatenate(pieces), RATE, "matroska", "flac", video=True)
    (folder / "talk.en.srt").write_text(srt([(start + off, end + off, text) for start, end, text in cues]))
    moved = retimed(read_data(folder), open_engine(tiny.phone_model), 1).utterances
    times = np.array([(u.recording.start, u.recording.end) for u in moved])
    assert np.abs(times - [cue[:2] for cue in cues]).max() < 0.25
    assert "left out 0" in asrtk("adapt", tiny.phone_model, folder, tmp_path / "me.h5").stderr
