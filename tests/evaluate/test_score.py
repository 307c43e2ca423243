import json
import random
import re
import shutil
import subprocess

import numpy as np
import pytest

from asrtk.evaluate.errors import ErrorCounts, count_errors
from asrtk.evaluate.significance import bootstrap_interval, paired_test
from asrtk.language import comparing


def sentence_pairs(count):
    chance = random.Random(0)
    for _ in range(count):
        said = [f"w{chance.randrange(30)}" for _ in range(chance.randint(1, 12))]
        heard = [
            new
            for word in said
            for new in chance.choices([[word], [], ["x"], [word, "w1"]], [12, 1, 1, 1])[0]
        ]
        yield said, heard


@pytest.fixture
def scored(asrtk, tmp_path):
    def score(reference, hypothesis, *flags, code=0):
        (tmp_path / "text").write_text(reference, encoding="utf-8")
        (tmp_path / "hyp").write_text(hypothesis, encoding="utf-8")
        return asrtk("score", tmp_path, tmp_path / "hyp", *flags, code=code)

    return score


def test_counts_agree_with_jiwer():
    jiwer = pytest.importorskip("jiwer")
    for said, heard in sentence_pairs(300):
        theirs = jiwer.process_words(" ".join(said), " ".join(heard))
        expected = ErrorCounts(len(said), theirs.substitutions, theirs.deletions, theirs.insertions)
        assert count_errors(said, heard) == expected


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_totals_agree_with_sclite(asrtk, tmp_path):
    for name, sentences in zip(("ref", "hyp"), zip(*sentence_pairs(200), strict=True), strict=True):
        (tmp_path / name).write_text(
            "".join(f"{' '.join(words)} (s_{n})\n" for n, words in enumerate(sentences))
        )
    arguments = ["-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "rsum", "stdout"]
    table = subprocess.check_output(["sctk", "sclite", *arguments], cwd=tmp_path, text=True)
    figures = re.findall(r"\d+", next(line for line in table.splitlines() if "| Sum" in line))
    ours = json.loads(asrtk("score", tmp_path / "ref", tmp_path / "hyp", "--json").stdout)
    assert (ours["words"], ours["errors"]) == (int(figures[1]), int(figures[6]))


def test_empty_and_absent_hypotheses_are_deletions(scored, tmp_path):
    (tmp_path / "utt2spk").write_text("a x\nb y\nc y\nd z\n")
    result = scored("a one two\nb three\nc four\nd\n", "a one too\nb\nd\n", "--json")
    figures = json.loads(result.stdout)
    assert (figures["wer"], figures["substitutions"], figures["deletions"]) == (75, 1, 2)
    assert {name: speaker["wer"] for name, speaker in figures["speakers"].items()} == {
        "x": 50,
        "y": 100,
        "z": 0,
    }
    assert {"reference": "two", "hypothesis": "too", "count": 1} in figures["confusions"]
    assert "deletions: c" in result.stderr


def test_case_and_punctuation_count_only_if_exact(scored):
    texts = "a “Don’t” stop - twenty-one!\n", "a DON'T STOP TWENTY ONE\n"
    assert "WER 0.00%" in scored(*texts).stdout
    assert "WER 100.00%" in scored(*texts, "--exact").stdout


@pytest.mark.parametrize(("reference", "message"), [("b one\n", "no id in common"), ("a\n", "no words")])
def test_nothing_to_score_is_an_error(scored, reference, message):
    assert message in scored(reference, "a one\n", code=1).stderr


def test_the_interval_is_the_binomial_one_in_any_order():
    utterances = [ErrorCounts(1, int(n < 200)) for n in range(1000)]
    assert bootstrap_interval(dict(enumerate(utterances))) == pytest.approx((17.5, 22.5), abs=0.3)
    assert bootstrap_interval(dict(enumerate(utterances[::-1]))) == bootstrap_interval(
        dict(enumerate(utterances))
    )


def test_a_pools_interval_resamples_its_speakers():
    wrong = np.random.default_rng(0).integers(0, 30, 40)
    utterances = {(who, n): ErrorCounts(1, int(n < wrong[who])) for who in range(40) for n in range(50)}
    speakers, perfect = {key: key[0] for key in utterances}, dict.fromkeys(utterances, ErrorCounts(1))
    margin = 1.96 * np.std(2 * wrong) / np.sqrt(40)
    expected = pytest.approx(2 * wrong.mean() + np.array([-margin, margin]), abs=0.5)
    assert bootstrap_interval(utterances, speakers) == expected
    assert paired_test(utterances, perfect, speakers).interval == expected
    assert np.ptp(bootstrap_interval(utterances)) < margin


def test_one_speaker_or_two_that_agree_claim_no_certainty():
    utterances = {n: ErrorCounts(1, int(n % 10 < 2)) for n in range(100)}
    for speakers in dict.fromkeys(utterances, "one"), {n: n % 2 for n in utterances}:
        assert bootstrap_interval(utterances, speakers) == bootstrap_interval(utterances)


def test_one_utterance_has_no_interval_in_a_comparison(asrtk, tmp_path):
    for name, words in ("ref", "a b c"), ("hyp", "a b"), ("other", "a"):
        (tmp_path / name).write_text(f"u {words}\n")
    said = asrtk("score", tmp_path / "ref", tmp_path / "hyp", "--compare", tmp_path / "other").stdout
    assert "-33.33 points (one utterance)" in said and "interval" not in said


def test_the_paired_test_is_the_sign_test_on_single_words():
    system = {str(n): ErrorCounts(1, int(n < 2)) for n in range(100)}
    baseline = {str(n): ErrorCounts(1, int(2 <= n < 10)) for n in range(100)}
    test = paired_test(system, baseline)
    assert (test.difference, test.relative) == (-6, -75)
    assert test.p_value == pytest.approx(2 * (1 + 10 + 45) / 1024, abs=0.01)
    assert paired_test(system, system).p_value == 1


def test_compare_gives_a_verdict(scored, tmp_path):
    reference, wrong = ("".join(f"u{n} {word}\n" for n in range(20)) for word in ("yes", "no"))
    assert "significantly worse" in scored(reference, wrong, "--compare", tmp_path / "text").stdout


def test_a_numeral_is_read_by_its_neighbours_however_long_the_line(monkeypatch):
    sentences = [
        ("in 1928 we left", "in one thousand nine hundred twenty eight we um left"),
        ("room 105 was shut", "room one oh five was"),
        ("it cost $5.50 then", "it lost five fifty then"),
    ]
    pairs = [
        (f"{said} {filler}".split(), f"{heard} {filler}".split())
        for number, (said, heard) in enumerate(sentences * 20)
        for filler in [" ".join("abcdefg"[number % 7] + "x" * size for size in range(60))]
    ]
    apart = [comparing.Normaliser(numerals=True)(*pair) for pair in pairs]
    aligned, distance = [], comparing.Levenshtein.distance
    monkeypatch.setattr(
        comparing.Levenshtein, "distance", lambda a, b: aligned.append(len(a) + len(b)) or distance(a, b)
    )
    said, heard = ([word for pair in pairs for word in pair[side]] for side in (0, 1))
    assert comparing.Normaliser(numerals=True)(said, heard) == tuple(
        [word for pair in apart for word in pair[side]] for side in (0, 1)
    )
    assert max(aligned) < len(said) / 5
