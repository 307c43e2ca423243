"""The CONF reader, on tables that have been through other tools."""

import pytest

from asrtk.base.errors import AsrtkError
from asrtk.confidence.table import read_weights

CLEAN = "utterance\tlevel\tstart\tend\tweight\na\tutterance\t0\t2\t0.5\nb\tword\t0.25\t1.5\t1\n"
FORMS = {
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "commas": CLEAN.replace("\t", ","),
    "spaces": CLEAN.replace("\t", "   "),
    "a row changed by awk": CLEAN.replace("a\tutterance\t0\t2\t0.5", "a utterance 0 2 0.5"),
    "quoted": "".join('"' + line.replace("\t", '"\t"') + '"\n' for line in CLEAN.splitlines()),
    "a title and empty rows": "Weights of March\t\t\n\t\t\n" + CLEAN + "\t\t\t\t\n",
    "an unnamed index": "".join(f"{n or ''}\t{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "empty columns": CLEAN.replace("\n", "\t\t\n"),
    "capitals": CLEAN.replace("weight", "Weight").replace("word", "WORD"),
    "no times for an utterance": CLEAN.replace("0\t2", "\t"),
    "joined with cat": CLEAN.replace("\nb", "\n" + CLEAN.splitlines()[0] + "\nb"),
}


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "conf").write_text(text)
        return read_weights(tmp_path / "conf")

    return run


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights(read, form):
    assert (
        read(FORMS[form]) == read(CLEAN) == {"a": [("utterance", 0, 0, 0.5)], "b": [("word", 0.25, 1.5, 1)]}
    )


def test_the_decimal_mark_is_decided_for_the_whole_file(read):
    assert read("utterance\tweight\na\t1,250\nb\t0,5\n")["a"][0].weight == 1.25
    with pytest.raises(AsrtkError, match="line 2: the weight must be written with the decimal mark ','"):
        read("utterance\tweight\na\t1.250\nb\t0,5\n")


@pytest.mark.parametrize("written", ['"a"', '"""a"""'])
def test_quotes_in_an_id_survive_with_or_without_a_spreadsheet(read, written):
    assert list(read(f"utterance\tweight\n{written}\t1\n")) == ['"a"']


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight", "score", "header lacks weight"),
        ("level", "weight", "names weight twice"),
        ("0.5", "nan", "line 2: the weight must be a finite number, not 'nan'"),
        ("0.5", "-1", "line 2: the weight must be from 0"),
        ("1.5", "1,500", "line 3: the end must be written with the decimal mark '.'"),
        ("1.5", "0.1", "line 3: the end must be after the start"),
        ("word", "syllable", "line 3: the level must be one of"),
        ("\t1\n", "\n", "line 3: has 4 fields"),
        ("b\tword", "a\tutterance", "line 3: a already has the weight 0.5"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(AsrtkError, match=f"conf.*{message}"):
        read(CLEAN.replace(old, new))
