"""The verdict on an adaptation, and its next step."""

import itertools

import numpy as np
import pytest

from asrtk.adapt.counting import WordCounter
from asrtk.adapt.learners import GaussianLearner
from asrtk.adaptation.reports import MISMATCH, SpeakerReport, joint_verdict
from asrtk.adaptation.verdict import Count
from asrtk.evaluate.significance import p_value_of_gain
from asrtk.store.speaker_files import AdaptationFile

SAID = ["please", "leave", "those", "green", "boxes", "under", "their", "table"]


def heard(wrong, as_word="xxxxx"):
    return [as_word] * wrong + SAID[wrong:]


def report_of(errors, method="some", **fields):
    """`errors` has each sentence's words wrong before and after."""
    report = SpeakerReport("me", method, **{"utterances": len(errors), "seconds": 3.0 * len(errors)} | fields)
    report.record_check(
        (str(n), SAID, heard(before), heard(after)) for n, (before, after) in enumerate(errors)
    )
    return report


@pytest.mark.parametrize(
    ("report", "headline", "next_step"),
    [
        (
            report_of([(3, 1)] * 10),
            "It helped: of 80 held-out words, 30 wrong before and 10 after.",
            "10 more",
        ),
        (report_of([(3, 0)] * 10), "It helped", "use it"),
        (report_of([(3, 1)] * 100), "It helped", "your own writing"),
        (report_of([(3, 1)] * 100, also_holds=["text"]), "It helped", "larger model"),
        (report_of([(8, 0)] * 3), "Too early to tell: of 24", "10 more sentences, which should settle it"),
        (report_of([(8, 0)] + [(2, 2)] * 9), "Too early to tell", "10 more sentences, and adapt again"),
        (report_of([(2, 1)] * 4 + [(1, 1)] * 16), "Too early to tell", "15 more sentences, which should"),
        (report_of([(8, 8)] * 10), "Too early to tell", "transcripts and their language"),
        (report_of([], utterances=9), "Too early to tell: no errors were counted.", "`test=`"),
        (report_of([], utterances=1), "Too early to tell", "10 more"),
        (report_of([(1, 3)] * 10), "It made things worse", "without this adaptation"),
        (report_of([(2, 2)] * 10, "none"), "It did not help, and nothing changed: of 80", "10 more"),
        (report_of([(0, 0)] * 10, "none"), "It did not help", "the kind that it gets wrong"),
        (
            report_of([(3, 1)] * 7, left_out=dict.fromkeys("abc", MISMATCH)),
            "It helped",
            "3 recordings did not",
        ),
    ],
)
def test_the_verdict_leads_and_one_step_follows(report, headline, next_step):
    first, second, *_ = str(report).splitlines()
    assert first.startswith(headline) and second.startswith("Next: ") and next_step in second


def test_characters_can_show_a_gain_that_words_do_not():
    report = SpeakerReport("me", "some", 10)
    report.record_check((str(n), SAID, heard(1), heard(1, "pleased")) for n in range(10))
    assert (report.character_errors_before, report.character_errors_after) == (60, 10)
    assert report.verdict.outcome == "helped" and "60 wrong before and 10 after" in report.verdict.headline


def test_chinese_is_counted_in_characters_and_numerals_as_spoken():
    report = SpeakerReport("me", "some", 1)
    report.record_check([("a", ["今天天气很好。"], ["今天天汽很好"], ["今天天气很好"])])
    assert "of 6 held-out characters, 1 wrong before and 0 after." in str(report)
    report.record_check([("a", ["Twenty", "men."], ["20", "men"], ["plenty", "men"])], "en")
    assert (report.errors_before, report.errors_after) == (0, 1)


def test_a_clear_test_set_decides():
    reports = [report_of([(3, 2), (1, 1)])]
    assert joint_verdict(reports, Count(500, 90, 40, 1, "test words")).headline.startswith(
        "It helped: of 500"
    )
    assert joint_verdict(reports, Count(500, 90, 88, 0, "test words")) == reports[0].verdict


def test_a_report_without_sentences_is_judged_by_its_totals():
    for before, after, is_clear in (5, 3, False), (0, 0, False), (40, 20, True):
        report = SpeakerReport("me", held_out_words=99, errors_before=before, errors_after=after)
        assert report.is_clear == is_clear


@pytest.mark.parametrize("seed", range(4))
def test_the_p_value_is_that_of_all_swaps(seed):
    gains = np.random.default_rng(seed).integers(-3, 6, (9, 2))
    swapped = np.array(list(itertools.product((1, -1), repeat=9))) @ gains
    leads = (swapped / np.linalg.norm(gains, axis=0)).max(axis=1)
    exact = np.mean(leads >= leads[0] - 1e-9)
    assert p_value_of_gain(list(map(tuple, gains))) == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("options", [(), ("--prior",), ("--words",)])
def test_no_help_is_never_called_adapted(asrtk, tiny, tmp_path, monkeypatch, options):
    call = "adapt", tiny.phone_model, tiny.adapt.data
    if "--prior" in options:
        asrtk(*call, tmp_path / "given", "--group", "--no-check")
    else:
        (tmp_path / "given").write_text("seven\n")
    monkeypatch.setattr("asrtk.adapt.automatic.AutoAdapter._gain", lambda *_: -1.0)
    monkeypatch.setattr(GaussianLearner, "plans", lambda _: ["one plan"])
    said = asrtk(*call, tmp_path / "me.h5", *options, *[tmp_path / "given"] * len(options)).stderr
    verdict = said.splitlines()[-3]
    assert verdict.startswith("It did not help, and nothing changed") and "adapted" not in said
    assert all(f"It keeps your {option[2:]}" in verdict for option in options)


def test_a_change_that_clearly_adds_errors_is_not_kept(asrtk, tiny, tmp_path, monkeypatch):
    count = WordCounter.count

    def harming(counter, report, held_out, is_changed):
        if not is_changed:
            return count(counter, report, held_out, is_changed)
        report.record_check((str(n), SAID, SAID, heard(2)) for n in range(10))
        return []

    monkeypatch.setattr(WordCounter, "count", harming)
    assert "It did not help" in asrtk("adapt", tiny.word_model, tiny.adapt.data, tmp_path / "me.h5").stderr
    stored = AdaptationFile(tmp_path / "me.h5")
    assert not any(stored[name] for name in stored.speakers)
    assert all(report.errors_before == report.errors_after and report.held_out for report in stored.reports)
