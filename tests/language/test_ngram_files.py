import gzip
import itertools
import math
import random
from pathlib import Path

import pytest

from asrtk.base.errors import AsrtkError
from asrtk.language.arpa import read_ngrams
from asrtk.language.kneser_ney import FALLBACK_DISCOUNTS, estimate_kneser_ney

ARPA = """\\data\\
ngram 1=3
ngram 2=2

\\1-grams:
-99\t<s>\t-0.3
-0.5\t</s>\t0
-0.2\tyes\t-0.1

\\2-grams:
-0.1\t<s> yes
-0.4\tyes </s>

\\end\\
"""


def entries(ngrams):
    return {
        tuple(ngrams.vocabulary[word] for word in words): (float(probability), float(backoff))
        for table in ngrams.tables
        for words, probability, backoff in zip(
            table.words, table.log_probabilities, table.log_backoffs, strict=True
        )
    }


def log_probability(table, words):
    if words in table:
        return table[words][0]
    return table.get(words[:-1], (0, 0))[1] + log_probability(table, words[1:])


def sentences(count, size):
    chance, words = random.Random(0), [f"w{n}" for n in range(size)]
    return [
        chance.choices(words, [1 / n for n in range(1, size + 1)], k=chance.randint(1, 6))
        for _ in range(count)
    ]


@pytest.fixture
def parsed(tmp_path):
    def parse(text):
        (tmp_path / "lm").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_ngrams(tmp_path / "lm")

    return parse


@pytest.fixture
def built(asrtk, tmp_path):
    def build(order):
        (tmp_path / "text").write_text("\n".join(map(" ".join, sentences(200, 40))))
        asrtk("build-lm", tmp_path / "text", tmp_path / "lm.arpa", "--no-ids", "--order", order)
        return tmp_path / "lm.arpa"

    return build


@pytest.mark.parametrize(
    "text",
    [
        ARPA.replace("\t", "  ").replace("=", " = ").replace("\n", " \n "),
        ARPA.replace("\n\n", "\n"),
        ARPA.replace("</s>\t0", "</s>"),
        ARPA.replace("2=2", "2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
        "The data mark: \\data\\\n\\1-grams:\nend mark: \\end\\\n" + ARPA,
        gzip.compress(ARPA.encode(), mtime=0),
    ],
    ids=["spaces", "no blank lines", "no back-off", "empty order", "preamble", "gzip"],
)
def test_every_form_gives_the_same_model(parsed, caplog, text):
    ngrams = parsed(text)
    assert entries(ngrams) == entries(parsed(ARPA)) and len(ngrams.tables) == 2
    assert entries(ngrams)["yes",] == pytest.approx((-0.2 * math.log(10), -0.1 * math.log(10)))
    assert not caplog.text


def test_wrong_counts_only_warn(parsed, caplog):
    assert entries(parsed(ARPA.replace("2=2", "2=7"))) == entries(parsed(ARPA))
    assert "claims 7 2-grams, but it has 2" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARPA[:-7], "cut off"),
        (ARPA[:-14], "cut off"),
        (ARPA.replace("-0.4", "nan"), "line 12"),
        ("#JSGF V1.0;", "`grammar=`"),
        ("a one two", "not an ARPA"),
        (b"Trie Language Model\x01\x09\0\0\0", "cut off"),
    ],
)
def test_faults_are_named(parsed, text, message):
    with pytest.raises(AsrtkError, match=message):
        parsed(text)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("text", [[["yes"]], [["a", "a"], ["a", "a"]], sentences(60, 9)])
def test_every_history_sums_to_one(text, order):
    ngrams, _ = estimate_kneser_ney(text, order, ["unseen"])
    table = entries(ngrams)
    for history in [(), ("unseen", "unseen"), *(words for words in table if len(words) < order)]:
        total = sum(math.exp(log_probability(table, (*history, word))) for word in ngrams.vocabulary)
        assert total == pytest.approx(1, abs=1e-5)


def test_a_word_with_one_context_gets_little_of_the_back_off():
    text = [["new", "york"]] * 9 + [[word, "cat"] for word in "abc"]
    table = entries(estimate_kneser_ney(text, 2)[0])
    assert table["york",][0] < table["cat",][0]


def test_discounts_come_from_the_counts_of_counts():
    text = [
        [f"w{count}{n}"] * count for count, words in {1: 8, 2: 4, 3: 2, 4: 1}.items() for n in range(words)
    ]
    assert estimate_kneser_ney(text, 1)[1] == [pytest.approx((0.5, 1.25, 2.0))]
    assert estimate_kneser_ney([["yes"]], 1)[1] == [FALLBACK_DISCOUNTS]


def test_build_lm_spells_each_word_one_way(asrtk, tmp_path):
    (tmp_path / "text").write_text("a Yes, please.\nb “yes” Please\nc please\n", encoding="utf-8")
    (tmp_path / "lexicon").write_text("YES Y\nNO N\n")
    asrtk("build-lm", tmp_path / "text", tmp_path / "lm.gz", "--lexicon", tmp_path / "lexicon")
    assert read_ngrams(tmp_path / "lm.gz").vocabulary == ["<s>", "</s>", "NO", "YES", "please"]


def test_kenlm_reads_the_same_probabilities(built):
    kenlm = pytest.importorskip("kenlm")
    path = built(3)
    theirs, table = kenlm.Model(str(path)), entries(read_ngrams(path))
    for words in itertools.permutations(["w0", "w1", "w2", "w30"], 3):
        padded = ("<s>", *words, "</s>")
        ours = sum(log_probability(table, padded[:end]) for end in range(2, 6))
        assert theirs.score(" ".join(words)) * math.log(10) == pytest.approx(ours, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_sphinx_binary_equals_its_arpa(built, tmp_path, order):
    sphinx = pytest.importorskip("pocketsphinx")
    model = sphinx.NGramModel(sphinx.Config(), sphinx.LogMath(), str(path := built(order)))
    model.write(str(tmp_path / "lm.bin"), sphinx.NGramModel.str_to_type("bin"))
    binary, arpa = entries(read_ngrams(tmp_path / "lm.bin")), entries(read_ngrams(path))
    assert binary.keys() == arpa.keys()
    assert all(binary[words] == pytest.approx(arpa[words], abs=0.01) for words in arpa)


def test_the_english_model_agrees_with_pocketsphinx():
    sphinx = pytest.importorskip("pocketsphinx")
    path = sphinx.get_model_path("en-us/en-us.lm.bin")
    ngrams, theirs = read_ngrams(Path(path)), sphinx.NGramModel(sphinx.Config(), sphinx.LogMath(), path)
    for table in ngrams.tables:
        for words, ours in zip(table.words[::20011], table.log_probabilities[::20011], strict=True):
            backwards = [ngrams.vocabulary[word] for word in words[::-1]]
            assert theirs.prob(backwards) * math.log(1.0001) == pytest.approx(ours, abs=1e-3)
