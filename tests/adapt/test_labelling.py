"""Tokens whose labels are wrong, and foreign ones among those that have none."""

import shutil

import numpy as np
import soundfile
from networks import say
from outcomes import lines_by_id, table, write_text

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


def test_relabel_gives_the_same_words_and_weights_with_and_without_an_intruder(asrtk, tiny, tmp_path):
    data, results = tokens(tiny, tmp_path / "me"), []
    for _ in range(2):
        asrtk("relabel", tiny.word_model, data, tmp_path / "hyp", "--confidence", tmp_path / "conf")
        results.append(
            (lines_by_id(tmp_path / "hyp"), [float(row["weight"]) for row in table(tmp_path / "conf")])
        )
        soundfile.write(data / "intruder.wav", soundfile.read(tiny.train.audio("m1-string00"))[0][::-1], 8000)
    (words, weights), mixed = results
    assert list(words.values()) == [path.read_text().split() for path in sorted(data.glob("*.txt"))]
    assert mixed == (words, [0, *weights])


def test_relabel_mends_a_transcript_and_names_what_it_cannot_use(asrtk, tiny, tmp_path):
    true = {name: words for name, words in lines_by_id(tiny.train.text).items() if name.startswith("m2-word")}
    given = true | {"m2-word01": ["six"], "m2-string00": ["one", "two"], "m1-word00": ["zero"]}
    write_text(tmp_path / "text", given)
    done = asrtk(
        "relabel", tiny.word_model, tiny.train.feats, tmp_path / "hyp", "--transcripts", tmp_path / "text"
    )
    assert lines_by_id(tmp_path / "hyp") == true
    assert all(part in done.stderr for part in ("changed 1 ", "not a single word", "m1 has no other"))
