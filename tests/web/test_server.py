"""What the enrolment server accepts, refuses and keeps."""

import errno
import logging
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import RATE, SENTENCES, WHISPER, published, random_ctc, say

from asrtk.adaptation.reports import AutoOptions, SpeakerReport
from asrtk.engines.opening import open_engine, open_model
from asrtk.engines.searching import SearchSpace
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.enrol.adaptation import is_poorer
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.enrol.messages import without_options
from asrtk.workflows.enrol.prompts import prompts_for
from asrtk.workflows.run import Run

server = pytest.importorskip("asrtk.web.server")
HERE = "http://127.0.0.1:5000"


class Page:
    def __init__(self, model, folder, sentences):
        (folder / "scratch").mkdir(exist_ok=True)
        (folder / "prompts").write_text("\n".join(sentences))
        job = Enrolment(
            open_engine(model),
            folder / "takes",
            folder / "prompts",
            SearchSpace(),
            Run(1),
            folder / "scratch",
        )
        self.client = server.application(job, "secret", 5000).test_client()

    def ask(self, method, path, **options):
        return self.client.open(f"{HERE}/secret/{path}", method=method, **options)

    def record(self, number, samples, rate=RATE):
        return self.ask("PUT", f"takes/{number}?rate={rate}", data=np.asarray(samples, "<i2").tobytes())

    def adapt(self):
        self.ask("POST", "adapt")
        while (state := self.ask("GET", "state").json)["progress"] is not None:
            time.sleep(0.05)
        return state


@pytest.fixture
def page(tiny, tmp_path):
    return Page(tiny.phone_model, tmp_path, ["seven six zero", "one two"])


def test_strangers_are_refused(page, tmp_path):
    assert (
        page.ask("GET", "").status_code
        == page.ask("GET", "state", headers={"Origin": HERE}).status_code
        == 200
    )
    for path in ("/", "/state", "/wrong/state", "/wrong/static/page.js", "/é/state"):
        assert page.client.get(HERE + path).status_code == 403
    for headers in ({"Host": "example.test:5000"}, {"Origin": "http://example.test"}, {"Origin": "null"}):
        assert page.ask("POST", "adapt", headers=headers).status_code == 403
    for path in ("takes/2", "takes/../../prompts", "static/../server.py", "exports/..", "exports/kaldi"):
        assert page.ask("GET", path).status_code == 404
    assert page.record(0, np.zeros(7_000_000)).status_code == 413
    for samples, rate in (np.zeros(40 * RATE), RATE), (np.zeros(10), RATE), (np.zeros(RATE), 3):
        assert page.record(0, samples, rate).status_code == 400
    assert list((tmp_path / "takes").iterdir()) == []


def test_faults_are_named_at_once_and_a_second_run_goes_on(asrtk, tiny, page, tmp_path):
    (good,), noise = say(["seven six zero"], "en-us+m1"), np.random.default_rng(0).normal(0, 300, RATE)
    assert "silence" in page.record(0, noise).json["warning"]
    assert "clips" in page.record(0, (good * 30.0).clip(-32767, 32767)).json["warning"]
    assert "not sound like" in page.record(1, good).json["warning"]
    assert page.ask("DELETE", "takes/1").status_code == 200 and page.record(0, good).json == {"warning": None}
    assert sorted(path.name for path in (tmp_path / "takes").glob("*take*")) == [
        "take-001.txt",
        "take-001.wav",
    ]
    np.testing.assert_array_equal(soundfile.read(tmp_path / "takes/take-001.wav", dtype="i2")[0], good)
    again = Page(tiny.phone_model, tmp_path, ["nine", "seven six zero"])
    assert [prompt["recorded"] for prompt in again.ask("GET", "state").json["prompts"]] == [False, True]
    assert "error" not in again.adapt()["outcome"]
    assert "1 utterance," in asrtk("validate-data", tmp_path / "takes").stdout


def in_use(folder):
    (path,) = (folder / "takes").glob("*.wav")
    return soundfile.read(path, dtype="i2")[0].tolist()


def test_a_worse_redo_leaves_the_take_and_a_delete_is_undone(tiny, page, tmp_path):
    good, other = (take.tolist() for take in say(["seven six zero", "one two"], "en-us+m1"))
    page.record(0, good)
    for worse in np.zeros(RATE), np.clip(np.multiply(good, 30), -32767, 32767), other:
        assert page.record(0, worse).json["earlier_stays"] and in_use(tmp_path) == good
    for expected in other, good:
        page.ask("POST", "takes/0/restore")
        assert in_use(tmp_path) == expected
    assert page.record(0, good[:-1]).json == {"warning": None} and in_use(tmp_path) == good[:-1]
    page.ask("DELETE", "takes/0")
    again = Page(tiny.phone_model, tmp_path, ["seven six zero", "one two"])
    assert "audio" in again.adapt()["outcome"]["error"]
    assert again.ask("POST", "takes/1/restore").status_code == 400
    again.ask("POST", "takes/0/restore")
    assert in_use(tmp_path) == good[:-1]


def record_both(page):
    for number, samples in enumerate(say(["seven six zero", "one two"], "en-us+m1")):
        page.record(number, samples)


def test_other_speakers_are_neither_learnt_nor_overwritten(asrtk, tiny, tmp_path):
    def add(name):
        (path := tmp_path / "takes" / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path.with_suffix(".wav"), say(["four five nine"], "en-us+m1")[0], RATE)
        path.with_suffix(".txt").write_text("four five nine")

    add("first/take-001"), add("second/take-001")
    asrtk("adapt", tiny.phone_model, tmp_path / "takes", theirs := tmp_path / "takes/adaptation.h5")
    before = theirs.read_bytes()
    add("memo")
    page = Page(tiny.phone_model, tmp_path, ["seven six zero", "one two"])
    assert not page.ask("GET", "state").json["adapted"]
    record_both(page)
    outcome = page.adapt()["outcome"]
    assert outcome["utterances"] + len(outcome["left_out"]) == 3 and theirs.read_bytes() == before
    assert AdaptationFile(tmp_path / "takes/adaptation-2.h5").speakers == ["me"]
    assert Page(tiny.phone_model, tmp_path, ["nine"]).ask("GET", "state").json["adapted"]


def test_an_empty_adaptation_is_not_offered_and_replaces_nothing(tiny, page, tmp_path, monkeypatch):
    def adapt_without_gain():
        with monkeypatch.context() as patch:
            patch.setattr("asrtk.engines.hmm_learning.HmmLearner.adapt", learn_nothing)
            return page.adapt()

    def learn_nothing(self, report, material):
        report.utterances = len(material)
        return []

    record_both(page)
    assert not adapt_without_gain()["adapted"] and page.ask("GET", "exports/asrtk").status_code == 404
    assert page.adapt()["adapted"]
    good = (path := tmp_path / "takes/adaptation.h5").read_bytes()
    assert adapt_without_gain()["outcome"]["earlier_stays"] and page.ask("GET", "exports/asrtk").data == good
    AdaptationFile.save(path, [("me", [])], AdaptationFile(path).reader.model, {})
    assert not Page(tiny.phone_model, tmp_path, ["nine"]).ask("GET", "state").json["adapted"]


@pytest.mark.parametrize(
    "seconds, before, after, poorer",
    [
        (60, 20, 10, False),
        (90, 30, 18, False),
        (50, 18, 6, False),
        (50, 18, 15, True),
        (90, 30, 33, True),
        (6, 3, 0, True),
    ],
)
def test_which_adaptation_is_poorer(seconds, before, after, poorer):
    earlier = SpeakerReport("me", seconds=60, held_out_words=99, errors_before=20, errors_after=10)
    new = SpeakerReport("me", seconds=seconds, held_out_words=99, errors_before=before, errors_after=after)
    assert is_poorer(new, earlier) == poorer


def test_a_full_disk_is_named_on_the_page_and_in_the_log(page, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    page.record(0, good := say(["seven six zero"], "en-us+m1")[0])
    logged = []
    monkeypatch.setattr(logging.getLogger("asrtk"), "error", lambda _, cause: logged.append(cause))
    monkeypatch.setattr("os.fsync", fail)
    assert "disk is full" in page.record(0, good[:-9]).json["error"]
    assert "disk is full" in page.adapt()["outcome"]["error"]
    monkeypatch.setattr(Path, "rename", fail)
    assert "disk is full" in page.ask("DELETE", "takes/0").json["error"]
    assert ["No space left" in cause for cause in logged] == [True] * 3
    assert in_use(tmp_path) == good.tolist()


def test_adapting_on_nothing_is_an_error(page):
    state = page.adapt()
    assert "audio" in state["outcome"]["error"] and not state["adapted"]


def test_whisper_adapts_and_offers_its_runtimes(tmp_path):
    page = Page(published(WHISPER), tmp_path, SENTENCES)
    spoken = say(SENTENCES[:2])
    assert "not sound like" in page.record(0, spoken[1]).json["warning"]
    assert [page.record(*take).json["warning"] for take in enumerate(spoken)] == [None, None]
    state = page.adapt()
    assert state["outcome"]["held_out_words"] and "whisper.cpp" in state["exports"]
    assert page.ask("GET", "exports/whisper.cpp").data[:4] == b"lmgg"


def test_a_ctc_model_is_tried_before_and_after_and_downloaded(tmp_path, monkeypatch):
    # No check would find a gain in a random model.
    monkeypatch.setattr(
        "asrtk.workflows.enrol.job.AutoOptions", lambda **_: AutoOptions(check=False, rounds=1)
    )
    page = Page(random_ctc(tmp_path / "model"), tmp_path, SENTENCES)
    for number, samples in enumerate(say(SENTENCES[:2])):
        page.record(number, samples)
    assert page.adapt()["exports"] == ["transformers"]
    assert page.ask("POST", f"compare?rate={RATE}", data=samples.tobytes()).json.keys() == {"before", "after"}
    assert b"my-transformers/model.safetensors" in page.ask("GET", "exports/transformers").data


def test_the_first_prompts_hold_every_phone_and_terms_come_early():
    pytest.importorskip("pocketsphinx")
    entries = open_model(Path("en-us")).lexicon.value.entries
    said = [
        {p for word in prompt.lower().strip(".?").split() for p in next(iter(entries[word]))}
        for prompt in prompts_for(None, [])
    ]
    assert len(set().union(*said[:5])) == 39
    assert ["Siobhan" in prompt for prompt in prompts_for(None, ["Thursday", "Siobhan"])[:4]] == [
        False,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "it hears other words: check them, or give `screen=False`; record more",
            "it hears other words: check them; record more",
        ),
        ("a.raw: has no header; give its rate with `raw_rate=` HZ", "a.raw: has no header"),
        ("`device=` cuda: not found", "device cuda: not found"),
        ("nothing helped, so it stays; record ten more", "nothing helped, so it stays; record ten more"),
    ],
)
def test_the_page_names_no_option(message, shown):
    assert without_options(message) == shown
