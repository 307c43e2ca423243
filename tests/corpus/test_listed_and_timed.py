import json

import numpy as np
import pytest
import soundfile
from media import srt

from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.datadir import read_data, write_data
from asrtk.corpus.writers.timings import textgrid

CUES = [(0.5, 1.5, "good morning"), (4.0, 5.25, "see you soon")]
SHORT_GRID = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n6\n<exists>\n{}\n'


def short_grid(tiers):
    text = SHORT_GRID.format(len(tiers))
    for name, cues in tiers.items():
        text += f'"IntervalTier"\n"{name}"\n0\n6\n{len(cues)}\n'
        text += "".join(f'{start}\n{end}\n"{words}"\n' for start, end, words in cues)
    return text


def timed_words(data):
    return sorted(
        (utterance.recording.start, utterance.recording.end, " ".join(data.transcripts[utterance.id]))
        for utterance in data.utterances
    )


def speakers_and_words(data):
    return {
        utterance.id: (utterance.speaker, " ".join(data.transcripts[utterance.id]))
        for utterance in data.utterances
    }


TIMED = {
    "long.TextGrid": textgrid({"speech": [(words, start, end) for start, end, words in CUES]}, 6),
    "short.TextGrid": short_grid({"speech": CUES}),
    "words.TextGrid": short_grid(
        {
            "words": [
                (0.5, 1, "good"),
                (1, 1.5, "morning"),
                (4, 4.4, "see"),
                (4.5, 5, "you"),
                (5, 5.25, "soon"),
            ],
            "phones": [(0.5, 0.7, "G"), (0.7, 1, "UH")],
        }
    ),
    "chronological.TextGrid": '"Praat chronological TextGrid text file"\n0 6 ! Time domain.\n1 ! Tiers.\n'
    '"IntervalTier" "speech" 0 6\n! speech:\n1 0.5 1.5\n"good morning"\n1 4 5.25\n"see you soon"\n',
    "audacity.txt": "0.500000\t1.500000\tgood morning\n\\\t100.0\t3000.0\n4.000000\t5.250000\tsee you soon\n",
    "markup.srt": srt(
        [(0.5, 1.5, "<i>good</i>\n{\\an8}morning"), (2, 3, "[music]"), (4, 5.25, "- see you soon")]
    ),
    "notes.vtt": "WEBVTT\n\nNOTE remark\n\nfirst\n00:00.500 --> 00:01.500 "
    "align:start\n<b>good</b> morning\n\n"
    "00:04.000 --> 00:05.250\nsee <00:04.500>you&nbsp;soon\n",
}


@pytest.mark.parametrize("name", TIMED)
def test_timed_text_becomes_segments_that_survive_preparing(make_folder, tmp_path, name):
    data = read_data(make_folder({"talk.wav": None, "talk." + name.split(".")[1]: TIMED[name]}))
    assert timed_words(data) == CUES
    write_data(tmp_path / "data", data)
    assert read_data(tmp_path / "data").utterances == data.utterances


def test_a_tier_for_each_speaker(make_folder):
    data = read_data(
        make_folder({"call.wav": None, "call.TextGrid": short_grid({"ann": CUES[:1], "bo": CUES[1:]})})
    )
    assert sorted(speakers_and_words(data).values()) == [("ann", "good morning"), ("bo", "see you soon")]


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


LISTED = {
    "table": {"a.csv": "file,speaker,text\none.wav,ann,good morning\ntwo.wav,bo,see you\n"},
    "nemo": {
        "manifest.json": json_lines(
            {"audio_filepath": "clips/one.wav", "duration": 6, "text": "good morning", "speaker": "ann"},
            {"audio_filepath": "/elsewhere/two.wav", "duration": 6, "text": "see you", "speaker": "bo"},
        )
    },
    "audiofolder": {
        "metadata.jsonl": json_lines(
            {"file_name": "clips/one.wav", "transcription": "good morning", "speaker_id": "ann"},
            {"file_name": "clips/two.wav", "transcription": "see you", "speaker_id": "bo"},
        )
    },
    "common voice": {
        "validated.tsv": "client_id\tpath\tsentence\tup_votes\n"
        "ann\tone.wav\tgood morning\t2\nbo\ttwo.wav\tsee you\t3\n",
        "clip_durations.tsv": "clip\tduration[ms]\none.wav\t6000\ntwo.wav\t6000\n",
        "invalidated.tsv": "client_id\tpath\tsentence\tup_votes\nann\tone.wav\tnot this\t0\n",
    },
}
CLIPS = {"clips/one.wav": None, "clips/two.wav": None}


@pytest.mark.parametrize("name", LISTED)
def test_listings_give_words_and_speakers(make_folder, name):
    expected = {"one": ("ann", "good morning"), "two": ("bo", "see you")}
    assert speakers_and_words(read_data(make_folder(CLIPS | LISTED[name]))) == expected


@pytest.mark.parametrize(
    "name, text",
    [
        ("etc/txt.done.data", '( one "good morning" )\n( two "see you" )\n'),
        ("a.tsv", 'path\tsentence\none.wav\t"good morning\ntwo.wav\tsee you\n'),
    ],
)
def test_festival_and_an_unclosed_quote_lose_no_row(make_folder, name, text):
    assert read_data(make_folder(CLIPS | {name: text})).transcripts == {
        "one": ["good", "morning"],
        "two": ["see", "you"],
    }


def test_durations_are_no_transcripts(make_folder):
    folder = make_folder(CLIPS | {"clip_durations.tsv": LISTED["common voice"]["clip_durations.tsv"]})
    assert read_data(folder).transcripts is None


def test_a_file_that_is_not_understood_is_named_and_counted(make_folder, caplog):
    data = read_data(make_folder({"one.wav": None, "one.txt": "hello", "two.xyz": "\0\1\2"}))
    assert len(data.skips) == 1 and "two.xyz" in caplog.text


def test_segments_choose_a_channel(make_folder, tmp_path):
    soundfile.write(tmp_path / "call.wav", np.tile([0.25, -0.5], (8000, 1)), 8000)
    folder = make_folder(
        {"wav.scp": f"call {tmp_path}/call.wav\n", "segments": "a call 0 1 0\nb call 0 1 B\n"}
    )
    assert [read_audio(utterance.recording, 8000)[0] for utterance in read_data(folder).utterances] == [
        8192,
        -16384,
    ]


def test_a_cue_that_runs_backwards_names_its_line(make_folder):
    with pytest.raises(AsrtkError, match=r"talk.srt, line 2"):
        read_data(make_folder({"talk.wav": None, "talk.srt": srt([(3, 1, "hello")])}))
