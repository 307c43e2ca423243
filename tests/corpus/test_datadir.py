import numpy as np
import pytest
import soundfile

from asrtk.base.errors import AsrtkError
from asrtk.corpus.datadir import read_data

WORDS = {"a": ["one,", "two"], "b": ["three"]}
LONG_TEXTGRID = """File type = "ooTextFile"
Object class = "TextGrid"
xmin = 0
xmax = 1
tiers? <exists>
size = 1
item []:
    item [1]:
        class = "IntervalTier"
        name = "words"
        xmin = 0
        xmax = 1
        intervals: size = 2
        intervals [1]:
            xmin = 0
            xmax = 0.5
            text = ""
        intervals [2]:
            xmin = 0.5
            xmax = 1
            text = "one, two"
"""
SHORT_TEXTGRID = """File type = "ooTextFile"\nObject class = "TextGrid"\n0 1 <exists> 2
"IntervalTier" "phones" 0 1 1 0 1 "TH" "IntervalTier" "speech" 0 1 1 0 1 "three"
"""


@pytest.fixture
def folder(tmp_path):
    """Makes files from a dict; None stands for a second of audio."""

    def make(files):
        root = tmp_path / "my clips é"
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            if text is None:
                soundfile.write(root / name, np.full(8000, 0.1), 8000)
            else:
                (root / name).write_text(text, encoding="utf-8")
        return root

    return make


@pytest.fixture
def kaldi(folder):
    files = {"a.wav": None, "b c.wav": None, "data/wav.scp": "b b c.wav\na\ta.wav\n"}
    files |= {"data/text": "a one, two\nb three\n", "data/utt2spk": "b first\na second\n"}
    return lambda **changed: (
        folder(files | {f"data/{name.replace('_', '.')}": text for name, text in changed.items()}) / "data"
    )


def speakers_of(data):
    return [(utterance.speaker, utterance.id) for utterance in data.utterances]


@pytest.mark.parametrize(
    "files",
    [
        {"a.txt": "one, two\n", "b.TXT": "three"},
        {"a.lab": "0 100000 sil\n100000 200000 one, -3.5\n200000 300000 two\n", "b.lab": "three\n"},
        {"a.TextGrid": LONG_TEXTGRID, "b.TextGrid": SHORT_TEXTGRID},
        {"txt/a.txt": "0 8000 one, two\n", "txt/b.txt": "three"},
        {"text": "b three\na one, two\n", "README.txt": "a set\na note\n"},
        {"all.transcription": "<s> one, two </s> (a)\n<s> three </s> (b)\n"},
        {"all.mlf": '#!MLF!#\n"*/a.lab"\none,\ntwo\n.\n"*/b.lab"\nthree\n.\n'},
        {"list.csv": 'file,text\na.wav,"one, two"\nb.wav,three\n'},
        {"list.csv": "a.wav,one, two\nb.wav,three\n"},
        {"list.csv": "My clips;;\n\nNo;Transcript;File\n1;one, two;C:\\clips\\A.WAV\n;;\n2;three;b\n"},
        {"list.tsv": "path\tsentence\tage\na.wav\tone, two\tteens\nb.wav\tthree\t\n"},
        {"list.txt": "file\tmood\ttext\na.wav\tcalm\tone, two\nb.wav\tcalm\tthree\n"},
        {"metadata.csv": "a|1, 2|one, two\nb|3|three\n"},
    ],
)
def test_every_form_of_transcript_prepares_the_same_directory(folder, asrtk, tmp_path, files):
    source = folder({"a.wav": None, "b.wav": None, "._a.wav": "hidden", ".trash/c.wav": None, **files})
    assert "0 skipped" in asrtk("prepare-data", source, tmp_path / "out").stderr
    data = read_data(tmp_path / "out")
    assert data.transcripts == WORDS
    assert [utterance.recording.path for utterance in data.utterances] == [source / "a.wav", source / "b.wav"]


def test_one_file_name_in_two_speaker_folders(folder):
    data = read_data(folder({"x/1.wav": None, "y/1.wav": None, "all.csv": "x/1.wav,one\ny/1.wav,two\n"}))
    assert speakers_of(data) == [("x", "x-1"), ("y", "y-1")]
    assert data.transcripts == {"x-1": ["one"], "y-1": ["two"]}


def test_a_name_that_fits_two_files_is_refused(folder):
    with pytest.raises(AsrtkError, match="line 1: 1.wav could be x-1, y-1"):
        read_data(folder({"x/1.wav": None, "y/1.wav": None, "all.csv": "1.wav,one\n"}))


@pytest.mark.parametrize("table", ["file,speaker\na.wav,first\n", "a.wav,first,one two\n"])
def test_the_column_of_words_is_never_guessed(folder, table):
    with pytest.raises(AsrtkError, match="unclear which column"):
        read_data(folder({"a.wav": None, "all.csv": table}))


def test_only_subfolders_or_the_caller_name_speakers(folder):
    source = folder({"a.wav": None, "said.txt": "one two\n"})
    assert speakers_of(read_data(source)) == [("my_clips_é", "a")]
    assert not read_data(source).names_speakers and not read_data(source / "a.wav").names_speakers
    lone = read_data(source / "a.wav", speaker="me", transcripts=source / "said.txt")
    assert (speakers_of(lone), lone.names_speakers, lone.transcripts) == (
        [("me", "a")],
        True,
        {"a": ["one", "two"]},
    )


def test_a_data_directory_in_any_order_with_relative_paths(kaldi):
    data = read_data(kaldi())
    assert (speakers_of(data), data.transcripts) == ([("first", "b"), ("second", "a")], WORDS)


@pytest.mark.parametrize("changed", [{"text": "a one\n"}, {"utt2spk": "a s\n"}, {"wav_scp": "a a.wav\n"}])
def test_an_id_absent_from_one_file_is_skipped(kaldi, changed):
    data = read_data(kaldi(**changed))
    assert (list(data.transcripts), list(data.skips.reasons)) == (["a"], ["b"])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"wav_scp": "a a.wav\na a.wav\n"}, "line 2: repeated id a"),
        ({"wav_scp": "a gone.wav\n"}, "line 1.*tried .*data/gone.wav"),
        ({"text": "u1 one\n"}, "no id matches.*u1.*b, a"),
        ({"segments": "a a 2 1\n"}, "line 1: a cannot run"),
        ({"segments": "a a 0 nan\n"}, "line 1: a cannot run"),
    ],
)
def test_faults_are_named(kaldi, changed, message):
    with pytest.raises(AsrtkError, match=message):
        read_data(kaldi(**changed))


def test_segments_survive_preparing(kaldi, asrtk, tmp_path):
    source = kaldi(wav_scp="r a.wav\n", segments="a r 0 0.5\nb r 0.5 -1\n")
    asrtk("prepare-data", source, tmp_path / "out")
    spans = [
        (utterance.id, utterance.recording.start, utterance.recording.end)
        for utterance in read_data(tmp_path / "out").utterances
    ]
    assert sorted(spans) == [("a", 0, 0.5), ("b", 0.5, 1)]  # Kaldi's checks refuse -1
    assert "1.0 s" in asrtk("validate-data", tmp_path / "out").stdout


def test_commands_run_only_on_request(kaldi, asrtk, tmp_path, monkeypatch):
    source = kaldi(wav_scp="a touch ran; cat a.wav |\n")
    monkeypatch.chdir(source.parent)
    assert "--allow-commands" in asrtk("validate-data", source, code=1).stderr
    assert not (source.parent / "ran").exists()
    assert "1 utterance," in asrtk("validate-data", source, "--allow-commands").stdout


def test_odd_ids_stay_text(kaldi, asrtk, tmp_path):
    name = "../$(x)'<b>"
    source = kaldi(wav_scp=f"{name} a.wav\n", text=f"{name} =1\n", utt2spk=f"{name} ../s\n")
    asrtk("prepare-data", source, tmp_path / "out")
    assert (tmp_path / "out/spk2utt").read_text() == f"../s {name}\n"


def test_bad_audio_is_skipped_and_nothing_left_is_an_error(folder, asrtk, tmp_path):
    source = folder(
        {"a.wav": None, "a.txt": "one", "b.wav": "", "b.txt": "two", "c.wav": None, "c.txt": "x " * 99}
    )
    assert "2 skipped (1 empty audio, 1 too short)" in asrtk("prepare-data", source, tmp_path / "out").stderr
    (source / "a.wav").unlink()
    assert "no usable utterance" in asrtk("prepare-data", source, tmp_path / "none", code=1).stderr
    assert not (tmp_path / "none").exists()


def test_unknown_words_are_listed_by_count(kaldi, asrtk):
    source = kaldi(text="a One, two\nb 42 zork zork\n", lexicon="ONE W\nTWO T\n")
    result = asrtk("validate-data", source, "--lexicon", source / "lexicon")
    assert "zork (2), 42 (1)" in result.stderr and "1 skipped" in result.stdout
    asrtk("validate-data", source, "--lexicon", source / "lexicon", "--strict", code=1)


def test_a_real_sphinx_corpus(shared):
    an4 = shared / "corpora/an4"
    data = read_data(an4 / "wav/an4test_clstk", transcripts=an4 / "etc/an4_test.transcription")
    assert (len(data.transcripts), len({utterance.speaker for utterance in data.utterances})) == (130, 10)
