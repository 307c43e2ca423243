"""No adaptation is lost: to a later run, or along a row of priors."""

import os
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from outcomes import facts, lines_by_id, write_text

from asrtk import Recogniser
from asrtk.adaptation.steps import CepstralMap, SearchWeights, Terms, chain_digests, inheriting, terms_in
from asrtk.store.speaker_files import AdaptationFile, prior_in

QUICK = "--rounds", 1, "--folds", 2, "--jobs", 1


@pytest.fixture
def weeks(tiny, tmp_path_factory):
    """Three sets of one speaker's transcripts."""
    said = [(name, words) for name, words in lines_by_id(tiny.adapt.text).items() if "scot" in name]
    folder = tmp_path_factory.mktemp("weeks")
    return [write_text(folder / str(week), dict(said[week::3])) for week in range(3)]


def test_earlier_adaptations_are_kept_once_each(asrtk, tiny, weeks, tmp_path):
    me = tmp_path / "me.h5"

    def adapt(text):
        return asrtk("adapt", tiny.word_model, tiny.adapt.feats, me, "--transcripts", text, *QUICK).stderr

    adapt(weeks[0])
    good = me.read_bytes()
    assert "kept" not in adapt(weeks[0]) and os.listdir(tmp_path) == ["me.h5"] and me.read_bytes() == good
    os.utime(me, (1e9, 1e9))
    assert "me.h5.kept-1" in adapt(weeks[1])
    for week in (2, 0, 1, 2, 2):
        adapt(weeks[week])
    assert len(os.listdir(tmp_path)) == 4 and (tmp_path / "me.h5.kept-1").read_bytes() == good
    assert datetime.fromisoformat(facts(asrtk, tmp_path / "me.h5.kept-1")["date"]).timestamp() == 1e9


@pytest.mark.parametrize("has_links", [True, False])
def test_python_keeps_a_good_adaptation_through_two_empty_ones(tiny, tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    me, empty = Path(shutil.copy(tiny.adaptation, tmp_path / "me.h5")), tmp_path / "empty.h5"
    AdaptationFile.save(empty, [("scot", [])], AdaptationFile(me).reader.model, {})
    for _ in range(2):
        Recogniser(tiny.phone_model).load_adaptation(empty).save(me)
    assert sorted(os.listdir(tmp_path)) == ["empty.h5", "me.h5", "me.h5.kept-1"]
    assert (tmp_path / "me.h5.kept-1").read_bytes() == tiny.adaptation.read_bytes()


@pytest.mark.parametrize("model", ["word_model", "hybrid"])
def test_each_week_goes_on_from_all_the_weeks_before(asrtk, tiny, weeks, tmp_path, model):
    (names := tmp_path / "names").write_text("seven\n")
    files, options = [tmp_path / f"{week}.h5" for week in range(3)], ("--words", names)
    for text, file in zip(weeks, files, strict=True):
        given = getattr(tiny, model), tiny.adapt.feats, file, "--transcripts", text
        asrtk("adapt", *given, "--no-check", *options, *QUICK)
        options = "--prior", file
    second, third = map(AdaptationFile, files[1:])
    assert chain_digests(third.common) == chain_digests(second["scot"]) != chain_digests(second.common)
    assert terms_in(*third["scot"]).terms == ["seven"]


def test_a_hybrids_weeks_count_by_their_speech_in_either_order(asrtk, tiny, weeks, tmp_path):
    def adapted(name, text, *options):
        given = tiny.hybrid, tiny.adapt.feats, tmp_path / name, "--transcripts", text
        asrtk("adapt", *given, "--no-check", *options, *QUICK)
        return AdaptationFile(tmp_path / name)["scot"][0]

    first, second = adapted("1", weeks[0]), adapted("2", weeks[1])
    forwards = adapted("12", weeks[1], "--prior", tmp_path / "1")
    backwards = adapted("21", weeks[0], "--prior", tmp_path / "2")
    assert forwards.frames == pytest.approx(first.frames + second.frames, rel=0.1)
    assert np.linalg.norm(forwards.lin - backwards.lin) < 0.2 * np.linalg.norm(first.lin - second.lin)


def test_a_groups_file_gives_the_groups_part_even_as_a_shard_of_one_speaker(tmp_path):
    shared, personal = CepstralMap(np.eye(2)), CepstralMap(2 * np.eye(2))
    for speakers, shard, steps in ("ab", None, 1), ("a", {"count": 2}, 1), ("a", None, 2):
        chains = [(name, [shared, personal]) for name in speakers]
        AdaptationFile.save(tmp_path / "x.h5", chains, "", {}, shard, common=[shared])
        assert len(prior_in(AdaptationFile(tmp_path / "x.h5"))) == steps


def test_newer_words_and_search_weights_win():
    prior = [SearchWeights(1, 1), Terms(["a", "b"], {"a": ["X"]})]
    search, words = inheriting([SearchWeights(2, 2), Terms(["a"], {"a": ["Y"]})], prior)
    assert (search.lm_weight, words.terms, words.pronunciations) == (2, ["a", "b"], {"a": ["Y"]})
    assert inheriting([], prior)[0] is prior[0]


def test_reports_come_back_from_a_file_and_from_merged_shards(asrtk, tiny, tmp_path):
    recogniser = Recogniser(tiny.word_model, jobs=1)
    made = recogniser.adapt(tiny.adapt.data)
    made.save(tmp_path / "whole.h5")
    for part in (1, 2):
        asrtk("adapt", tiny.word_model, tiny.adapt.data, tmp_path / f"{part}.h5", "--shard", f"{part}/2")
    asrtk("merge", tmp_path / "2.h5", tmp_path / "1.h5", tmp_path / "merged.h5")
    recogniser.load_adaptation(tmp_path / "merged.h5").save(tmp_path / "again.h5")
    for name in ("whole.h5", "again.h5"):
        assert recogniser.load_adaptation(tmp_path / name).reports == made.reports
    shown = facts(asrtk, tmp_path / "merged.h5")
    assert shown["errors_before"] == sum(report.errors_before for report in made.reports) > 0
    assert shown["seconds_of_speech"] == pytest.approx(sum(r.seconds for r in made.reports), abs=0.06)
    assert "errors_after: " in asrtk("info", tmp_path / "merged.h5").stdout
