"""`score` takes as its reference whatever `adapt` takes as its test."""

import pytest
from labels import WITH_SPEAKERS

from asrtk.base.errors import AsrtkError
from asrtk.corpus.references import read_hypotheses, read_reference

CLIPS = dict.fromkeys(["ann/a.wav", "bo/b.wav"])


@pytest.mark.parametrize(
    "files, given",
    [
        ({"ann/a.txt": "one", "bo/b.txt": "two"}, ""),
        ({"text": "a.wav one\nb.wav two"}, ""),
        ({"all.csv": "file,text\na.wav,one\nb.wav,two"}, "all.csv"),
        (
            {"all.jsonl": '{"audio": "ann/a.wav", "text": "one"}\n{"audio": "bo/b.wav", "text": "two"}'},
            "all.jsonl",
        ),
    ],
)
def test_words_and_speakers_come_from_beside_the_audio(make_folder, files, given):
    reference = read_reference(make_folder(CLIPS | files) / given)
    assert reference.transcripts == {"a": ["one"], "b": ["two"]}
    assert reference.speakers == {"a": "ann", "b": "bo"}


@pytest.mark.parametrize("name, given", [("text", ""), ("ref.tsv", "ref.tsv")])
def test_transcripts_by_id_need_no_audio(make_folder, name, given):
    assert read_reference(make_folder({name: "a\tone\n"}) / given).transcripts == {"a": ["one"]}


@pytest.mark.parametrize("lines", ["talk good day", "talk-0002 day\ntalk-0001 good"])
def test_segments_are_scored_as_their_recording(make_folder, tmp_path, caplog, lines):
    reference = read_reference(make_folder({"talk.wav": None, "talk.srt": WITH_SPEAKERS["labelled.srt"]}))
    assert reference.transcripts == {"talk": ["Good", "morning.", "Well,", "see", "you", "soon."]}
    (tmp_path / "hyp").write_text(lines)
    assert read_hypotheses(tmp_path / "hyp", reference) == {"talk": ["good", "day"]} and not caplog.text


def test_a_folder_without_transcripts_says_so(make_folder):
    with pytest.raises(AsrtkError, match="found no transcripts"):
        read_reference(make_folder(CLIPS))
