"""The user's writing, in the forms that people have it."""

import textwrap
from pathlib import Path

import pytest

from asrtk.api.arguments import as_writing
from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.corpus.writing_files import read_writing
from asrtk.language.writing import Writing

SENTENCES = (
    "Dr. Özdemir saw Mr. J. Smith at 3.30 in the small room at the end of the long corridor.",
    "Was it late?",
    "“It was,” she said, and then she went back to her notes on the day's other patients.",
)
PROSE = " ".join(SENTENCES)
FORMS = {
    "lines.txt": "\r\n".join(SENTENCES).encode("utf-16"),
    "paragraph.txt": PROSE.encode("cp1252"),
    "wrapped.txt": textwrap.fill(PROSE, 60).encode(),
    "bullets.txt": "\n".join(f"- {sentence}" for sentence in SENTENCES).encode(),
    "text": "\n".join(f"me-00{n} {sentence}" for n, sentence in enumerate(SENTENCES)).encode(),
    "notes.md": (
        "---\ntitle: x\n---\n"
        + PROSE.replace("small room", "[*small* room](http://a.b/c)")
        .replace(" Was", "\n```\nx = 1\n```\n## Was")
        .replace("late? ", "late?\n> ")
    ).encode(),
    "page.html": f"<style>p {{}}</style><p>{PROSE.replace('Özdemir', '<b>&Ouml;z</b>demir')}</p>".encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_sentences(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    assert read_writing([tmp_path / name]).sentences == read_writing([tmp_path]).sentences == SENTENCES


def test_phrases_without_punctuation_stay_apart_and_chinese_is_split():
    phrases = (
        "the quick brown fox jumps over the lazy dog again",
        "and nobody was there to see it happen at all",
    )
    assert read_writing(["\n".join(phrases)]).sentences == phrases
    assert read_writing(["你好。我很好！ see www.example.org\n1234"]).sentences == ("你好。", "我很好！ see")


def test_a_bad_file_is_an_error_alone_and_a_warning_in_a_folder(tmp_path, caplog):
    (tmp_path / "bad.txt").write_bytes(b"%PDF-1.4\0\1\2" * 9)
    for path, cause in (tmp_path / "bad.txt", "not text"), (tmp_path, "holds no words"):
        with pytest.raises(AsrtkError, match=cause):
            read_writing([path])
    (tmp_path / "good.txt").write_text("Fine.")
    assert read_writing([tmp_path]).sentences == ("Fine.",) and "bad.txt" in caplog.text


def test_a_text_over_the_limit_is_cut_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(limits, "MAX_WRITING_CHARACTERS", 12)
    assert read_writing(["One day. Two days. Three."]).sentences == ("One day.", "Two ")
    assert "only the first 12" in caplog.text


def test_python_takes_a_string_lines_or_paths(tmp_path):
    (path := tmp_path / "a.txt").write_text(PROSE, "utf-8")
    for given in PROSE, iter(SENTENCES), path, str(path), [str(path)], tmp_path:
        assert as_writing(given).sentences == SENTENCES
    assert as_writing("") is as_writing([]) is None
    for wrong in "notse.txt", Path("notes"), b"text", [3]:
        with pytest.raises(AsrtkError):
            as_writing(wrong)


def test_damaged_text_is_an_error():
    with pytest.raises(AsrtkError, match="damaged"):
        _ = Writing(Writing.of(SENTENCES).packed[:-9]).sentences
