import io

import pytest

from asrtk.base.errors import AsrtkError
from asrtk.language.lexicon import Lexicon, Spellings
from asrtk.language.lexicon_file import read_lexicon, write_lexicon

ENTRIES = {"'em": {("AH", "M"): 1.0}, "read": {("R", "IY", "D"): 1.0, ("R", "EH", "D"): 1.0}}


@pytest.fixture
def parsed(tmp_path):
    def parse(text):
        (tmp_path / "lexicon").write_text(text, encoding="utf-8")
        return read_lexicon(tmp_path / "lexicon")

    return parse


@pytest.mark.parametrize(
    "text",
    [
        "read\tR IY D\n'em  AH M\nread R EH D\nread R IY D\n",
        ";;; heading\n# note\n'em AH M # clipped\nread R IY D\nread(2) R EH D\n",
        "'em 1.0 AH M\nread 1 R IY D\nread 1.0 R EH D\n",
        "'em 1 AH M\nread 1 R IY D\nread 1 R EH D\n",
        "'em 1.0 0.2 1.1 0.9 AH M\nread 1.0 0.1 1.0 1.0 R IY D\nread 1.0 0.1 1.0 1.0 R EH D\n",
        "\\'em [them all] AH M\nread [] 1.0 R IY D\nread R EH D\n",
    ],
)
def test_every_form_gives_the_same_entries(parsed, text):
    assert parsed(text).entries == ENTRIES


def test_digits_may_be_phones(parsed):
    assert parsed("eux 2\noeuf 9 f\n").entries == {"eux": {("2",): 1.0}, "oeuf": {("9", "f"): 1.0}}
    assert parsed("eux 0.5 2\n").entries == {"eux": {("2",): 0.5}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 0.5 AH\nb B IY\n", "unclear.*line 1.*line 2"),
        ("a 1 2 1\n", "unclear"),
        ("a 1.5 AH\n", "line 1.*at most 1"),
        ("a\nb B IY\nc\n", r"without phones: a \(line 1\), c \(line 3\)"),
        ("# nothing\n", "no pronunciations"),
    ],
)
def test_faults_are_named(parsed, text, message):
    with pytest.raises(AsrtkError, match=message):
        parsed(text)


@pytest.mark.parametrize("entries", [ENTRIES, {"a": {("AH",): 1.0, ("EY",): 1e-05}}])
def test_writing_round_trips(parsed, entries):
    stream = io.StringIO()
    write_lexicon(stream, Lexicon(entries))
    assert parsed(stream.getvalue()).entries == entries


def test_stress_case_and_short_pauses_are_mapped_with_a_note(parsed, caplog):
    caplog.set_level("INFO", "asrtk")
    assert parsed("a ah0 sp\na AH1\n").fitted_to(["AH", "SIL"]).entries == {"a": {("AH",): 1.0}}
    assert "ah0 to AH" in caplog.text


def test_one_error_lists_unknown_and_ambiguous_phones(parsed):
    with pytest.raises(AsrtkError, match=r"AH \(in a; could be AH0 or AH1\), QQ \(in b\)"):
        parsed("a AH\nb QQ\n").fitted_to(["AH0", "AH1"])


def test_an_override_replaces_other_cases():
    merged = Lexicon(ENTRIES).overridden_by(Lexicon({"READ": {("R",): 1.0}}))
    assert merged.entries == {"'em": ENTRIES["'em"], "READ": {("R",): 1.0}}


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("Polish", "Polish"),
        ("Polish,", "Polish"),
        ("POLISH", "polish"),
        ("“Don’t!”", "don't"),
        ("’Em,", "'em"),
        ("'em'", "em"),
        ("Cafe\u0301.", "café"),
        ("Mr", "mr."),
        ("[NOISE],", "[noise]"),
        ("<em>", None),
        ("42", None),
    ],
)
def test_spellings_try_the_exact_word_first(typed, expected):
    assert (
        Spellings(["Polish", "polish", "don't", "'em", "em", "café", "mr.", "[noise]"]).find(typed)
        == expected
    )


def test_resolving_a_transcript():
    spellings = Spellings(["TWENTY", "ONE", "X-RAY", "<s>"])
    typed = ["<s>", "Twenty-one", "—", "x-ray", "one-off", "&", "</s>"]
    assert spellings.resolve(typed) == (["TWENTY", "ONE", "X-RAY", "one-off", "&"], ["one-off", "&"])


def test_a_stored_lexicon_behaves_as_the_one_that_was_read():
    plain = Lexicon({"a": {("AH",): 1.0, ("EY", "Y"): 0.25}, "Be": {("B", "IY"): 1.0}})
    stored, added = Lexicon.from_text(plain.as_text(), plain.source), Lexicon({"be": {("B",): 0.5}})
    assert stored == plain and repr(stored) == repr(plain) and "c" not in stored.entries
    assert stored.overridden_by(added).entries == {"a": plain.entries["a"], "be": {("B",): 0.5}}
    assert list(stored.entries) == ["a", "Be"]
