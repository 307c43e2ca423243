"""asrtk adapt, and the same job from Python."""

import shutil

import h5py
import pytest
from outcomes import error_rate, lines_by_id, write_text

import asrtk as package
from asrtk import Recogniser
from asrtk.adapt.learners import GaussianLearner
from asrtk.adaptation.steps import chain_digests
from asrtk.engines.opening import open_model
from asrtk.store.speaker_files import AdaptationFile


def chains(path, model):
    file = AdaptationFile(path, open_model(model))
    return {name: chain_digests(file[name])["adaptation"] for name in file.speakers}


@pytest.mark.parametrize("model", ["word_model", "phone_model"])
@pytest.mark.parametrize("options", [(), ("--group",)])
def test_it_halves_the_error_and_says_what_it_did(asrtk, tiny, tmp_path, model, options):
    model, out, hyp = getattr(tiny, model), tmp_path / "me.h5", tmp_path / "hyp"
    log = asrtk("adapt", model, tiny.adapt.data, out, *options).stderr
    verdict, next_step, totals = log.splitlines()[-3:]
    assert verdict.startswith(("It helped: of ", "Too early to tell: of ")) and next_step.startswith("Next: ")
    assert "of 3 speakers on" in totals and "nats" not in log
    assert (
        error_rate(asrtk, model, tiny.test, hyp, "--adaptation", out)
        <= error_rate(asrtk, model, tiny.test, hyp) / 2
    )


def test_without_transcripts_a_far_voice_is_not_taken_for_another_language(tiny):
    recogniser = package.Recogniser(tiny.word_model)
    for report in recogniser.adapt(tiny.adapt.feats, unsupervised=True).reports:
        assert report.held_out_gain > 0 and report.utterances > len(report.left_out)


@pytest.mark.parametrize(
    ("utterance", "words"),
    [("m2-word03", ["six"]), ("m2-string03", ["six", "seven", "six", "seven", "six", "seven"])],
)
def test_a_wrong_transcript_is_named_and_set_aside(asrtk, tiny, tmp_path, utterance, words):
    transcripts = {name: said for name, said in lines_by_id(tiny.train.text).items() if name.startswith("m2")}
    text = write_text(tmp_path / "text", transcripts | {utterance: words})
    log = asrtk("adapt", tiny.phone_model, tiny.train.feats, tmp_path / "me.h5", "--transcripts", text).stderr
    assert [line.split()[2] for line in log.splitlines() if "does not match" in line] == [f"{utterance}:"]


def test_it_falls_back_when_the_bold_plan_fails_on_held_out_speech(asrtk, tiny, tmp_path, monkeypatch):
    fit = GaussianLearner.fit

    def overshooting(learner, folds, plan):
        is_mildest = plan == len(learner.plans()) - 1
        return fit(learner, folds, plan) * (1 if is_mildest else 4)

    monkeypatch.setattr(GaussianLearner, "fit", overshooting)
    log = asrtk(
        "adapt", tiny.word_model, tiny.adapt.data, tmp_path / "me.h5", "--no-screen", "--verbose"
    ).stderr
    assert log.count("held-out gain") == 3
    assert log.count("one diagonal transform") == log.count("MLLR + SMAP + mixture weights did not help") == 3


def test_a_speakers_result_depends_on_that_speaker_alone_unless_a_group_is_asked_for(asrtk, tiny, tmp_path):
    alone = write_text(
        tmp_path / "text", {n: w for n, w in lines_by_id(tiny.adapt.text).items() if "scot" in n}
    )

    def result(text, *options):
        asrtk("adapt", tiny.word_model, tiny.adapt.feats, tmp_path / "me.h5", "--transcripts", text, *options)
        return chains(tmp_path / "me.h5", tiny.word_model)["scot"]

    assert result(alone) == result(tiny.adapt.text) != result(tiny.adapt.text, "--group")


def test_one_recording_is_enough_and_serves_audio_without_a_speaker(asrtk, tiny, tmp_path):
    (tmp_path / "mine").mkdir()
    for suffix in (".wav", ".txt"):
        shutil.copy(tiny.adapt.audio("scot-string00").with_suffix(suffix), tmp_path / "mine")
    assert "1 of 1 speaker " in asrtk("adapt", tiny.word_model, tmp_path / "mine", tmp_path / "me.h5").stderr
    heard = asrtk(
        "decode",
        tiny.word_model,
        tmp_path / "mine/scot-string00.wav",
        "-",
        "--adaptation",
        tmp_path / "me.h5",
    )
    assert heard.stdout.split()[1:] == tiny.adapt.words("scot-string00")


def test_python_gives_what_the_commands_give(asrtk, tiny, tmp_path):
    recogniser = package.Recogniser(tiny.phone_model, lm=tiny.lm)
    adaptation = recogniser.adapt(tiny.adapt.data)
    assert (
        adaptation.speakers == [report.speaker for report in adaptation.reports] == ["carib", "lancs", "scot"]
    )
    assert all(report.held_out_gain > 0 for report in adaptation.reports)
    adaptation.save(tmp_path / "python.h5")
    asrtk("adapt", tiny.phone_model, tiny.adapt.data, tmp_path / "command.h5")
    assert chains(tmp_path / "python.h5", tiny.phone_model) == chains(
        tmp_path / "command.h5", tiny.phone_model
    )
    asrtk(
        "decode",
        tiny.phone_model,
        tiny.test.data,
        tmp_path / "hyp",
        "--lm",
        tiny.lm,
        "--adaptation",
        tmp_path / "python.h5",
    )
    heard = recogniser.decode(tiny.test.data, recogniser.load_adaptation(tmp_path / "command.h5"))
    assert {name: text.split() for name, text in heard.items()} == lines_by_id(tmp_path / "hyp")
    with pytest.raises(package.AsrtkError, match="another model"):
        package.Recogniser(tiny.word_model).decode(tiny.test.data, adaptation)


def test_a_groups_steps_are_stored_once_whoever_writes_them(asrtk, tiny, tmp_path):
    call = ("adapt", tiny.word_model, tiny.adapt.data)
    asrtk(*call, tmp_path / "command.h5", "--group")
    recogniser = Recogniser(tiny.word_model)
    recogniser.adapt(tiny.adapt.data, group=True).save(tmp_path / "python.h5")
    recogniser.load_adaptation(tmp_path / "command.h5").save(tmp_path / "again.h5")
    for index in (1, 2):
        asrtk(*call, tmp_path / f"{index}.h5", "--group", "--shard", f"{index}/2")
    asrtk("merge", tmp_path / "1.h5", tmp_path / "2.h5", tmp_path / "merged.h5")

    def stored(name):
        """Each array that the file holds, once however many records link to it."""
        arrays = {}
        with h5py.File(tmp_path / name) as file:
            file.visititems(
                lambda at, item: (
                    arrays.update({at: item[()].tobytes()}) if isinstance(item, h5py.Dataset) else None
                )
            )
        return {at: data for at, data in arrays.items() if not at.startswith("about")}

    assert any(at.startswith("common") for at in stored("command.h5"))
    assert stored("command.h5") == stored("python.h5") == stored("again.h5") == stored("merged.h5")
