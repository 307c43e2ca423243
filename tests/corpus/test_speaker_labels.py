"""Speakers' labels and columns are speakers, and other words before a colon stay words."""

import pytest
from labels import said
from media import srt

from asrtk.corpus.datadir import read_data


def typed(make_folder, text):
    return said(make_folder({"talk.wav": None, "talk.txt": text}))


@pytest.mark.parametrize(
    "label, speaker",
    [
        ("Speaker 1: ", "Speaker_1"),
        ("[SPEAKER_00]: ", "SPEAKER_00"),
        ("[SPEAKER_00] ", "SPEAKER_00"),
        ("Speaker A\n", "Speaker_A"),
        ("Anna Smith: ", "Anna_Smith"),
        ("Anna Smith:\n", "Anna_Smith"),
        ("**Dr. Özge van Dijk:** ", "Dr._Özge_van_Dijk"),
        ("ANNA (laughing): ", "ANNA"),
        ("Interviewer:\t", "Interviewer"),
        ("说话人1：", "说话人1"),
    ],
)
def test_one_label_names_the_speaker(make_folder, label, speaker):
    assert typed(make_folder, f"{label}Good morning.") == [(0, None, speaker, "Good morning.")]


@pytest.mark.parametrize(
    "text",
    [
        "Anna: One.\nBo: Two.\nThree.",
        "anna.smith: One.\nbo (he/him): Two.\nanna.smith: Three.",
        "Speaker 1 - One.\nSpeaker 2 - Two. Three.",
        "Q: One.\nA: Two. Three.",
        "Speaker 1: One. Speaker 2: Two. Three.",
        "Interview of 3 May\n\nAnna: One.\nBo: Two.\nAnna: Three.",
        "张三：One.\n李四：Two. Three.",
        "[Anna Smith] 10:02:33\nOne.\n[Bo Li] 10:02:35\nTwo. Three.",
    ],
)
def test_turns_without_times_keep_their_words_and_warn(make_folder, caplog, text):
    assert typed(make_folder, text) == [(0, None, "in", "One. Two. Three.")]
    assert "talk.txt: has 2 speakers" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Warning: hot.\nNote: very hot.",
        "He said: go.\nShe said: no.",
        "Chapter One: The Start",
        "Berlin: it rains.",
        "At 3:30 we left.",
        "3:30 is too late.",
        "10:45",
        "John 3:16",
        "Genesis 1:10 says so.",
        "[Music] la la",
        "[voice] la la",
        "Will\twe go\nGad\tyes\tno",
        "WILL\tWE GO\nGAD\tYES",
        "one\ttwo\none\tthree",
        "他说：你好。\n她问：谁？",
        "Speaker one was late.",
        "HE TURNED AND CRIED: STOP",
    ],
)
def test_words_before_a_colon_stay(make_folder, text):
    assert typed(make_folder, text) == [(0, None, "in", " ".join(text.split()))]


@pytest.mark.parametrize(
    "layout",
    [
        "{name}  0:0{time}\n{text}\n\n",
        "{name} (00:0{time}):\n{text}\n",
        "{name} (00:0{time}): {text}\n",
        "{name}: [00:00:0{time}] {text}\n",
        "{name} - 00:00:0{time}\n{text}\n",
        "[00:00:0{time}] {name}: {text}\n",
        "00:00:0{time} {name}\n{text}\n",
        "00:0{time}\n{name}\n{text}\n",
        "{name}\n00:0{time}\n{text}\n",
        "{name}:\n(00:0{time}) {text}\n",
        "00:0{time}\t{name}\t{text}\n",
    ],
)
def test_a_heading_with_a_time_opens_a_segment(make_folder, layout):
    turns = [(0, 3, "Anna Smith", "Good morning."), (3, 6, "Bo", "See you at 3:30 then.")]
    text = "".join(layout.format(time=start, name=name, text=text) for start, _, name, text in turns)
    assert typed(make_folder, f"Weekly call\n{text}Transcribed by https://otter.ai\n") == [
        (start, end, name.replace(" ", "_"), text) for start, end, name, text in turns
    ]


def test_a_lone_heading_may_come_late(make_folder):
    assert typed(make_folder, "Anna Smith  1:02\nOne.") == [(62, None, "Anna_Smith", "One.")]


def test_a_label_in_subtitles_lasts_until_the_next(make_folder):
    cues = [(0, 1, "Anna: One."), (1, 2, "Two."), (2, 3, "Bo: Three."), (3, 4, "- Four.")]
    folder = make_folder({"talk.wav": None, "talk.srt": srt(cues)})
    assert [turn[2] for turn in said(folder)] == ["Anna", "Anna", "Bo", "in"]


def test_a_name_that_opens_many_clips_is_their_speaker(make_folder):
    folder = make_folder({"a.wav": None, "b.wav": None, "a.txt": "Anna: one", "b.txt": "Anna: two"})
    assert [turn[2:] for turn in said(folder)] == [("Anna", "one"), ("Anna", "two")]


def test_numbered_speakers_of_different_folders_stay_apart(make_folder):
    call = srt([(0, 1, "Speaker 1: one"), (1, 2, "Speaker 2: two")])
    files = {"ann/a.wav": None, "ann/a.txt": "Speaker 1: one", "bo/b.wav": None, "bo/b.srt": call}
    assert {turn[2] for turn in said(make_folder(files))} == {"ann", "bo-Speaker_1", "bo-Speaker_2"}


ROWS = [("a", "ann", "good morning"), ("b", "ann", "see you"), ("c", "bo", "so long")]
CLIPS = dict.fromkeys(["a.wav", "b.wav", "c.wav"])


@pytest.mark.parametrize(
    "name, layout",
    [
        ("metadata.csv", "{0}|{1}|{2}"),
        ("list.txt", "wavs/{0}.wav|{1}|{2}"),
        ("list.txt", "{0}.wav|{2}|{1}"),
        ("voices.list", "{0}.wav|{1}|EN|{2}"),
        ("metadata.csv", "{0}|{1}|{2}|{2}"),
        ("metadata.csv", "{0}|{1}|{2}|checked"),
        ("list.tsv", "{0}\t{1}\t{2}"),
        ("list.csv", "{0}.wav,{1},{2}"),
        ("list.csv", "{1};{0}.wav;1.25;{2}"),
    ],
)
def test_a_column_that_repeats_is_the_speaker(make_folder, name, layout):
    folder = make_folder(CLIPS | {name: "".join(layout.format(*row) + "\n" for row in ROWS)})
    assert [turn[2:] for turn in said(folder)] == [row[1:] for row in ROWS]
    assert [item.speaker for item in read_data(folder, with_text=False).utterances] == ["ann", "ann", "bo"]


def test_a_speakers_name_may_be_in_lower_case(make_folder):
    folder = make_folder(CLIPS | {"metadata.csv": "a|anna smith|so it goes\nb|anna smith|and on it went"})
    assert {turn[2] for turn in said(folder)} == {"anna_smith"}


@pytest.mark.parametrize(
    "table",
    [
        "a|7|seven\nb|7|seven\nc|8|eight",
        "a|Yes|yes\nb|Yes|yes\nc|No|no",
        "a|1 cat|one cat\nb|Hi.|Hi.\nc|Hi.|Hi.",
    ],
)
def test_the_text_as_written_is_no_speaker(make_folder, table):
    data = read_data(make_folder(CLIPS | {"metadata.csv": table}))
    assert not data.names_speakers
    assert data.transcripts["a"] == table.split("\n")[0].split("|")[2].split()
