"""Of several transcripts of one recording, the one edited last is used."""

import os
from itertools import permutations

import pytest
from labels import said
from media import srt

from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.errors import AsrtkError

VERSIONS = {
    "talk.txt": "God, it came.",
    "talk.srt": srt([(1, 2, "Gad, it came.")]),
    "talk.tsv": "start\tend\ttext\n1000\t2000\tGot, it came.\n",
}


def words(folder):
    return " ".join(turn[3] for turn in said(folder))


@pytest.mark.parametrize("order", list(permutations(VERSIONS)))
def test_the_latest_is_used_with_a_note(make_folder, caplog, order):
    folder = make_folder({"talk.wav": None} | {name: VERSIONS[name] for name in order})
    assert words(folder) == words(folder / "talk.wav") and words(folder) in VERSIONS[order[-1]]
    assert f"using {folder / order[-1]}" in caplog.text and order[0] in caplog.text


def test_with_equal_times_the_odd_one_out_is_the_edited_one(make_folder):
    folder = make_folder({"talk.wav": None, "talk.json": '{"text": "God, it came."}'} | VERSIONS)
    (folder / "talk.tsv").unlink()
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    assert words(folder) == "Gad, it came."


@pytest.mark.parametrize("later", ["God, [cough] it came.", "god it came"])
def test_those_that_agree_need_no_note(make_folder, caplog, later):
    folder = make_folder({"talk.wav": None, "talk.txt": "God, it came.", "talk.srt": srt([(1, 2, later)])})
    assert said(folder) == [(0, None, "in", "God, it came.")] and not caplog.text


def test_a_recognisers_output_does_not_replace_a_transcript(make_folder):
    folder = make_folder({"talk.wav": None, "talk.txt": "God, it came.", "out.txt": "talk Gut, it came."})
    with atomic_text(folder / "talk.srt", kinds.SUBTITLES) as stream:
        stream.write(VERSIONS["talk.srt"])
    assert words(folder) == "God, it came."


def test_a_damaged_one_is_named_and_another_used(make_folder, caplog):
    folder = make_folder({"talk.wav": None, "talk.txt": "hello", "talk.srt": srt([(3, 1, "hullo")])})
    assert words(folder) == "hello" and "talk.srt, line 2" in caplog.text


@pytest.mark.parametrize("older", [{"talk.txt": "God, it came."}, {"z.csv": 'talk.wav,"God, it came."'}])
def test_a_table_may_be_the_correction(make_folder, caplog, older):
    folder = make_folder({"talk.wav": None} | older | {"fixed.csv": 'talk.wav,"Gad, it came."'})
    assert words(folder) == "Gad, it came." and "transcripts of talk" in caplog.text


def test_a_table_about_something_else_is_no_correction(make_folder):
    folder = make_folder({"talk.wav": None, "talk.txt": "God, it came.", "mood.csv": "talk.wav,happy"})
    assert words(folder) == "God, it came."
    (folder / "talk.txt").rename(folder / "text.csv").write_text("talk.wav,it came")
    with pytest.raises(AsrtkError, match="differ on talk"):
        said(folder)
