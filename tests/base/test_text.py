import gzip
import io
import sys
import unicodedata
from pathlib import Path

import pytest

from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.text import read_lines, text_encoding
from asrtk.corpus.labels.transcripts import read_transcripts

CLEAN = "a café au lait\nb\nc it’s over\n"
WORDS = {"a": ["café", "au", "lait"], "b": [], "c": ["it’s", "over"]}
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no last newline": CLEAN.strip().encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "wide spaces": CLEAN.replace(" ", "\u3000").encode(),
    "blank lines and tabs": CLEAN.replace(" ", "\t").replace("\n", "  \n\n").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "joined files": CLEAN.replace("\nc", "\n\ufeffc").encode(),
    "terminal colours": f"\x1b[32m{CLEAN}\x1b[0m".encode(),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip in two members": gzip.compress(CLEAN.encode()[:6]) + gzip.compress(CLEAN.encode()[6:]),
    "sphinx": "<s> café au(2) lait </s> (a)\n<s> </s> (b)\n<s> it’s over </s> (c)\n".encode(),
    "sphinx hypotheses": "café au lait (a -120)\n(b -3)\nit’s over (c -77)\n".encode(),
    "mlf": '#!MLF!#\n"*/a.lab"\n0 10 caf\\303\\251 -2.5\nau\nlait\n.\n'
    '"b.rec"\n.\n"*/c.lab"\nit’s\nover\n.'.encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "input").write_bytes(data)
        return tmp_path / "input"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_transcripts(saved, form):
    assert read_transcripts(saved(FORMS[form])) == WORDS


def test_unmarked_utf16_is_recognised(saved):
    assert read_transcripts(saved("a café\n".encode("utf-16-le"))) == {"a": ["café"]}


def test_windows_1252_is_noted(saved, caplog):
    caplog.set_level("INFO", "asrtk")
    assert read_transcripts(saved(b"a caf\xe9")) == {"a": ["café"]}
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("привет", "cp1251"),
        ("你好世界", "gbk"),
        ("były", "cp1250"),
        ("拜被汉捡", "gbk"),
        ("カアジオ", "cp932"),
    ],
)
def test_other_code_pages_must_be_named(saved, word, encoding):
    path = saved(f"a one\nb {word}\n".encode(encoding))
    with pytest.raises(AsrtkError, match="line 2: byte 0x.*`encoding=`"):
        read_transcripts(path)
    with text_encoding(encoding):
        assert read_transcripts(path)["b"] == [word]
        assert read_transcripts(saved(CLEAN.encode())) == WORDS


@pytest.mark.parametrize("name", ["klingon", "base64", ""])
def test_an_unknown_encoding_is_a_wrong_call(name):
    with pytest.raises(UsageError), text_encoding(name):
        pass


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a café\n".encode() + b"b caf\xe9\n", "line 2: byte 0xE9"),
        ("a déjà ".encode() + b"caf\xe9\n", "line 1: byte 0xE9"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5.*swapped"),
        (b"RIFF\0\0\0\0WAVEfmt ", "WAV audio.*swapped"),
        (bytes(range(256)), "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-5], "cut off"),
        (b"a one\n\nb two\na three\n", r"line 4: repeated id a \(first on line 1"),
        (b"<s> one </s> (a)\n<s> two </s>\n", "line 2.*its .id."),
        (b'#!MLF!#\n"*/a.lab"\none\n"*/b.lab"\ntwo\n.\n', "line 2.*closing"),
    ],
)
def test_faults_are_named(saved, data, message):
    with pytest.raises(AsrtkError, match=message):
        read_transcripts(saved(data))


def test_a_remark_ending_every_line_is_not_a_sphinx_id(saved):
    assert read_transcripts(saved(b"a one (noise)\nb two (noise)\n"))["b"] == ["two", "(noise)"]


@pytest.mark.parametrize("padding", range(5))
def test_characters_and_line_ends_may_straddle_blocks(saved, padding):
    first = "x" * (2**20 - padding) + "é"
    assert list(read_lines(saved(f"{first}\r\nlast".encode()))) == [(1, first), (2, "last")]


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode(), mtime=0))))
    assert read_transcripts(Path("-")) == WORDS


def test_a_real_master_label_file(shared):
    transcripts = read_transcripts(shared / "samples/htk/voxforge/words.mlf")
    assert len(transcripts) == 40
    assert transcripts["sample1"][:3] == ["DIAL", "ONE", "TWO"]
