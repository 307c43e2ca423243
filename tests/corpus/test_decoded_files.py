"""decode with a recording on standard input, and the files that it writes for each recording."""

import io
import shutil
import subprocess
import sys

import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from media import encode

from asrtk.base.errors import UsageError
from asrtk.cli.main import program
from asrtk.corpus.audio.given import standard_input
from asrtk.corpus.datadir import read_data
from asrtk.corpus.writers.file_names import file_stems


@pytest.fixture(scope="module")
def wav(tiny):
    return read_data(tiny.train.data).utterances[0].recording.path


@pytest.fixture(scope="module")
def words(asrtk, tiny, wav):
    heard = asrtk("decode", tiny.word_model, wav, "-").stdout.split()[1:]
    assert heard
    return " ".join(heard) + "\n"


def piped(tiny, content, *arguments):
    return CliRunner().invoke(program, ["decode", str(tiny.word_model), *map(str, arguments)], input=content)


def test_a_real_pipe_is_read(tiny, wav, words, tmp_path):
    call = [sys.executable, "-m", "asrtk", "decode", tiny.word_model, "-", "-", "--txt", tmp_path]
    done = subprocess.run(call, input=wav.read_bytes(), capture_output=True, check=True)
    assert done.stdout.decode().split() == ["stdin", *words.split()]
    assert (tmp_path / "stdin.txt").read_text() == words


def test_standard_input_may_be_a_container_or_bare_samples(tiny, wav, words, tmp_path):
    samples, rate = soundfile.read(wav)
    video = encode(tmp_path / "a", samples, rate, "matroska", "flac", rate, True)
    assert piped(tiny, video.read_bytes(), "-", "-").stdout == f"stdin {words}"
    bare = soundfile.read(wav, dtype="int16")[0].tobytes()
    assert piped(tiny, bare, "-", "-", "--raw-rate", rate).stdout == f"stdin {words}"
    refused = piped(tiny, bare, "-", "-")
    assert refused.exit_code == 1 and "--raw-rate" in refused.stderr


def test_standard_input_that_is_empty_a_terminal_or_one_of_several_is_refused(tiny, wav, monkeypatch):
    assert "standard input: is empty" in piped(tiny, b"", "-", "-").stderr
    assert "one of several" in piped(tiny, b"", wav, "-", "-").stderr
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", terminal)
    with pytest.raises(UsageError, match="nothing is piped"):
        standard_input()


def test_text_and_subtitles_keep_the_recordings_name(asrtk, tiny, wav, words, tmp_path):
    names = ["Vortrag März 1", "100% wahr", "Cafe\u0301 v1.2"]
    for name in names:
        shutil.copy(wav, tmp_path / f"{name}.wav")
    for _ in range(2):  # earlier results are replaced, even beside their recordings
        asrtk("decode", tiny.word_model, tmp_path, "-", "--txt", tmp_path, "--srt", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        f"{name}.{suffix}" for name in names for suffix in ("wav", "txt", "srt")
    }
    assert (tmp_path / "Vortrag März 1.txt").read_text() == words


def test_text_and_subtitles_may_share_a_new_folder_but_no_file(asrtk, tiny, wav, tmp_path):
    out = tmp_path / "out"
    assert "named twice" in asrtk("decode", tiny.word_model, wav, out, "--txt", out, code=2).stderr
    asrtk("decode", tiny.word_model, wav, "-", "--txt", out, "--srt", out, "--vtt", out)
    assert sorted(path.suffix for path in out.iterdir()) == [".srt", ".txt", ".vtt"]
    file = tmp_path / "a.srt"
    assert (
        "named twice"
        in asrtk("decode", tiny.word_model, wav, "-", "--txt", file, "--srt", file, code=2).stderr
    )


def test_a_typed_transcript_is_not_replaced(asrtk, tiny, wav, tmp_path):
    shutil.copy(wav, tmp_path / "a.wav")
    (tmp_path / "a.txt").write_text("what was really said")
    assert (
        "would be lost" in asrtk("decode", tiny.word_model, tmp_path, "-", "--txt", tmp_path, code=2).stderr
    )
    assert (tmp_path / "a.txt").read_text() == "what was really said"


def test_ids_that_look_like_paths_stay_in_the_folder(asrtk, tiny, wav, tmp_path):
    ids = ["../up", "..", "a/b", "a%2Fb", "ä" * 300, "ä" * 120]
    (tmp_path / "data").mkdir()
    (tmp_path / "data/wav.scp").write_text("".join(f"{name} {wav}\n" for name in ids), "utf-8")
    asrtk("decode", tiny.word_model, tmp_path / "data", "-", "--txt", tmp_path / "out")
    assert {path.name for path in tmp_path.iterdir()} == {"data", "out"}
    assert len(list((tmp_path / "out").glob("[!.]*.txt"))) == len(ids)


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.text("a/.%2F-", min_size=1, max_size=4), max_size=12))
def test_no_two_recordings_share_a_file(titles):
    stems = file_stems({str(number): title for number, title in enumerate(titles)}).values()
    assert len(set(stems)) == len(titles)
    assert not any("/" in stem or stem.startswith(".") for stem in stems)
    assert {title for title in titles if "/" not in title and title[0] != "."} <= set(stems)
