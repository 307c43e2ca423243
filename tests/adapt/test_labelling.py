"""Tokens whose labels are wrong, and foreign ones among those that have none."""

import shutil

import numpy as np
import soundfile
from networks import say
from outcomes import lines_by_id

from asrtk import Recogniser


def tokens(tiny, folder):
    folder.mkdir()
    for name, words in lines_by_id(tiny.train.text).items():
        if name.startswith("m2-word"):
            shutil.copy(tiny.train.audio(name), folder)
            (folder / f"{name}.txt").write_text(words[0])
    return folder


def test_wrong_labels_are_named_and_mended(tiny, tmp_path):
    data = tokens(tiny, tmp_path / "me")
    for index in (1, 4, 17):
        (data / f"m2-word{index:02}.txt").write_text("six")
    (report,) = Recogniser(tiny.word_model, isolated=True).adapt(data).reports
    assert sorted(why.split()[-1] for why in report.left_out.values()) == ["four", "one", "seven"]
    assert report.utterances == 20


def test_without_labels_a_sentence_among_the_digits_is_rejected(tiny, tmp_path):
    data = tokens(tiny, tmp_path / "me")
    (samples,) = say(["my dog likes a large bag of apples"], "en-us+m2")
    soundfile.write(data / "intruder.wav", np.asarray(samples), 16000)
    (report,) = Recogniser(tiny.word_model, isolated=True).adapt(data, unsupervised=True).reports
    assert [name.split("-")[-1] for name in report.left_out] == ["intruder"]
