"""Whisper's files, ASS, ELAN, CHAT and captions that roll."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labels import ANN, BO, TURNS, WITH_SPEAKERS, WITHOUT_SPEAKERS, aligned, chat, eaf, said, tier
from media import srt

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.readers import read_label_file
from asrtk.corpus.labels.subtitles import subtitle_cues

FORMS = WITHOUT_SPEAKERS | WITH_SPEAKERS


def talk(make_folder, suffix, text):
    return make_folder({"talk.wav": None, f"talk.{suffix}": text})


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_segments_with_their_speakers(make_folder, name):
    suffix = name.split(".")[1]
    folder = talk(make_folder, suffix, FORMS[name])
    expected = [(*turn[:2], turn[2] if name in WITH_SPEAKERS else "in", turn[3]) for turn in TURNS]
    assert said(folder) == expected
    assert said(folder, transcripts=folder / f"talk.{suffix}") == expected
    assert [turn[3] for turn in said(folder / "talk.wav")] == [turn[3] for turn in TURNS]


@pytest.mark.parametrize("name", FORMS)
def test_damage_gives_cues_or_an_error_that_names_the_file(tmp_path, name):
    pieces = st.sampled_from(["", "\n", '"', ",", "-1", "NaN", "null", "9" * 400, "[", "{}", ":", "\t", "<"])

    @settings(derandomize=True, max_examples=20, deadline=None, database=None)
    @given(st.integers(0, len(FORMS[name])), st.integers(0, 6), pieces)
    def check(start, removed, added):
        (tmp_path / name).write_text(FORMS[name][:start] + added + FORMS[name][start + removed :])
        try:
            cues = read_label_file(tmp_path / name)
        except AsrtkError as error:
            assert name in str(error)
        else:
            assert all(0 <= cue.start <= (cue.end or cue.start) < 1e300 for cue in cues)

    check()


@pytest.mark.parametrize(
    "suffix, text, message",
    [
        ("json", FORMS["whisper.json"][:-40], "talk.json, line 1: not valid JSON"),
        ("json", '{"segments": [{"start": 3, "end": 1, "text": "no"}]}', "talk.json, segment 1"),
        ("tsv", "start\tend\ttext\n0\tsoon\tno\n", "talk.tsv, line 2"),
        ("ass", "[Events]\nDialogue: 0,0:00:01.00,0:00:0", "talk.ass, line 2"),
        ("eaf", FORMS["default.eaf"][:-30], "damaged or cut off"),
        ("eaf", eaf(tier("x", ANN, PARTICIPANT="A"), tier("y", BO, PARTICIPANT="A")), r"unclear .*\(x, y\)"),
        ("cha", chat("*Ann:\tcut . |500_15"), "talk.cha, line 6"),
    ],
)
def test_a_fault_is_named(make_folder, suffix, text, message):
    with pytest.raises(AsrtkError, match=message):
        said(talk(make_folder, suffix, text))


@pytest.mark.parametrize(
    "suffix, text, expected",
    [
        ("json", '{"text": " No times."}', [(0, None, "in", "No times.")]),
        (
            "json",
            '{"chunks": [{"timestamp": [2.0, null], "text": " To the end."}]}',
            [(2, 6, "in", "To the end.")],
        ),
        (
            "tsv",
            'start\tend\ttext\n0\t2000\t"Go on\n2000\t2000\tnow\n3000\t4000\tand stop."\n',
            [(0, 2, "in", '"Go on now'), (3, 4, "in", 'and stop."')],
        ),
        ("tsv", "start\tend\ttext\n1\t3\tIn whole seconds\n", [(1, 3, "in", "In whole seconds")]),
        (
            "eaf",
            eaf(tier("default", ANN), media='MEDIA_URL="talk.wav" TIME_ORIGIN="250"'),
            [(0.75, 1.75, "in", "Good morning.")],
        ),
        ("cha", chat("*Ann:\tone .", "*Ann:\ttwo ?"), [(0, None, "Ann", "one. two?")]),
    ],
)
def test_unusual_times(make_folder, suffix, text, expected):
    assert said(talk(make_folder, suffix, text)) == expected


def test_sentences_without_spaces_are_not_taken_for_words(make_folder):
    segments = [{"start": 0, "end": 2, "text": "早上好。"}, {"start": 2, "end": 4, "text": "回头见。"}]
    assert len(said(talk(make_folder, "json", json.dumps({"segments": segments})))) == 2


@pytest.mark.parametrize(
    "coded, audible",
    [
        ("<I want> [/] I want &-um it", "I want I want um it"),
        ("(be)cause gonna [: going to] 0is doggie@c", "cause gonna doggie"),
        ("ice+cream Mickey_Mouse no: [x 2] &+fr &*MOT:yeah (1.5)", "ice cream Mickey Mouse no no fr"),
    ],
)
def test_chat_gives_what_can_be_heard(make_folder, coded, audible):
    assert said(talk(make_folder, "cha", chat(f"*Ann:\t{coded} |0_900|")))[0][3] == audible


@pytest.mark.parametrize(
    "name, text",
    [("notes/a.eaf", eaf(tier("x", aligned("a", 1, 2, "hi")))), ("b.cha", chat("*A:\thi |0_900|"))],
)
def test_a_file_may_name_its_recording(make_folder, name, text):
    assert said(make_folder({"talk.wav": None, name: text}))[0][3] == "hi"


def words_of(cues):
    return [word for cue in subtitle_cues(srt(cues), "talk.srt") for word in cue.words]


LINES = st.lists(
    st.lists(st.sampled_from(["no", "way", "out"]), min_size=1, max_size=3), min_size=2, max_size=6
)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(LINES, st.booleans())
def test_rolling_captions_give_each_line_once(lines, has_bridges):
    texts, cues = [" ".join(line) for line in lines], []
    for second, (above, text) in enumerate(zip(["", *texts], texts, strict=False)):
        cues.append((second, second + 0.99, f"{above}\n{text}"))
        if has_bridges:
            cues.append((second + 0.99, second + 1, f"{text}\n "))
    assert words_of(cues) == [word for line in lines for word in line]


@pytest.mark.parametrize(
    "texts, expected",
    [
        (["a", "a\nb", "a\nb\nc", "b\nc\nd"], "a b c d"),
        (["a b", "a b", "a b c d e", "c d e", "c d e f g h"], "a b c d e f g h"),
        (["we", "we will", "we will go", "we will go\nnow"], "we will go now"),
        (["<u>we</u> will go", "we <u>will</u> go", "we will go", "we will <u>go</u>"], "we will go"),
        (["one", "one\nGad it came", "God it came\ntwo", "two\nend"], "one Gad it came two end"),
        (["No.", "No.", "No."], "No. No. No."),
        (["Go.", "Go.\nNow.", "I won't.", "You must.", "Why?"], "Go. Go. Now. I won't. You must. Why?"),
    ],
)
def test_only_what_is_shown_again_is_dropped(texts, expected):
    assert words_of([(second, second + 1, text) for second, text in enumerate(texts)]) == expected.split()


def test_lines_that_stay_on_the_screen_end_where_the_next_begins():
    cues = subtitle_cues(srt([(0, 4, "one"), (2, 6, "two"), (4, 7, "three")]), "talk.srt")
    assert [(cue.start, cue.end) for cue in cues] == [(0, 2), (2, 4), (4, 7)]


@pytest.mark.parametrize("heading", ["file", "id", "Datei"])
def test_a_table_of_times_that_names_recordings_is_a_listing(make_folder, heading):
    table = f"{heading},start,end,text\ntalk,1,2,one\nother,3,4,two\n"
    folder = make_folder({"talk.wav": None, "other.wav": None, "talk.csv": table})
    assert said(folder) == [(1, 2, "in", "one"), (3, 4, "in", "two")]
