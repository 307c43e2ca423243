"""A row in the table of forms is all that a reader needs, and a folder is listed once."""

import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrtk.corpus.audio.given import as_recording
from asrtk.corpus.audio.samples import duration
from asrtk.corpus.datadir import read_data
from asrtk.corpus.labels import readers
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.plain import plain_cues
from asrtk.corpus.labels.readers import LabelForm, ListingForm


@pytest.fixture
def add_form(monkeypatch):
    return lambda form: monkeypatch.setattr(readers, "FORMS", [*readers.FORMS, form])


@pytest.fixture
def clips(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", np.full(8000, 0.1), 8000)
    return tmp_path


def test_a_label_form_may_share_its_suffix_with_listings(add_form, clips):
    def parse(text, path):
        return [Cue(json.loads(text)["said"].split())]

    add_form(LabelForm((".json",), parse, lambda text: text.startswith('{"said"')))
    (clips / "a.json").write_text('{"said": "one"}')
    (clips / "b.json").write_text('{"audio": "b.wav", "text": "two"}')
    assert read_data(clips).transcripts == {"a": ["one"], "b": ["two"]}
    assert read_data(clips / "a.wav").transcripts == {"a": ["one"]}
    assert read_data(clips / "b.wav", transcripts=clips / "a.json").transcripts == {"b": ["one"]}


def test_a_label_form_may_be_binary(add_form, clips):
    add_form(LabelForm((".padded",), plain_cues, load=lambda path: path.read_bytes().strip(b"\0").decode()))
    (clips / "a.padded").write_bytes(b"\0\0one")
    assert read_data(clips).transcripts == {"a": ["one"]}
    assert read_data(clips / "b.wav", transcripts=clips / "a.padded").transcripts == {"b": ["one"]}


def test_a_listing_may_hold_its_audio(add_form, tmp_path):
    add_form(
        ListingForm(
            (".pack",),
            lambda path, names: [(1, "x.wav", Cue(["one"], speaker="ann"))],
            is_table=True,
            recordings=lambda path: [as_recording(np.zeros(4000), 8000, str(path / "x.wav"))],
        )
    )
    (tmp_path / "all.pack").touch()
    for given in tmp_path, tmp_path / "all.pack":
        data = read_data(given)
        (utterance,) = data.utterances
        assert (data.transcripts, utterance.speaker, duration(utterance.recording)) == (
            {"x": ["one"]},
            "ann",
            0.5,
        )


@pytest.mark.parametrize("given", ["", "a.wav", "list.csv"])
def test_no_folder_is_listed_twice(clips, monkeypatch, given):
    (clips / "txt").mkdir()
    (clips / "txt/a.txt").write_text("one")
    (clips / "list.csv").write_text("file,text\nb.wav,two\n")
    listed, scandir = Counter(), os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.update([Path(path)]) or scandir(path))
    assert read_data(clips / given).utterances
    assert all(count == 1 for count in listed.values()) and (listed or given == "a.wav")
