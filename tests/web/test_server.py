"""What the enrolment server accepts, refuses and keeps."""

import errno
import logging
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from enrolments import enrolment, service_beside
from networks import RATE, SENTENCES, WHISPER, published, random_ctc, say

from asrtk.adaptation.reports import AutoOptions, SpeakerReport
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.enrol.adaptation import is_poorer
from asrtk.workflows.enrol.messages import without_options
from asrtk.workflows.enrol.reading import ReadingCheck

server = pytest.importorskip("asrtk.web.server")
HERE = "http://127.0.0.1:5000"


class Page:
    def __init__(self, model, folder, sentences):
        self.job = enrolment(model, folder, sentences)
        access = server.Access("key", 5000, token="secret")
        self.client = server.application(service_beside(self.job, model), access, self.job).test_client()

    def ask(self, method, path, **options):
        return self.client.open(f"{HERE}/secret/{path}", method=method, **options)

    def send(self, number, samples, rate=RATE):
        return self.ask("PUT", f"takes/{number}?rate={rate}", data=np.asarray(samples, "<i2").tobytes())

    def settled(self):
        self.job._background.submit(lambda: None).result()
        return self.ask("GET", "state").json

    def states(self):
        return [prompt["state"] for prompt in self.settled()["prompts"]]

    def record(self, number, samples):
        """The name of its fault."""
        assert self.send(number, samples).status_code == 200
        return (fault := self.settled()["prompts"][number]["fault"]) and fault["name"]

    def adapt(self):
        self.ask("POST", "adapt")
        return self.settled()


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
    assert page.send(0, np.zeros(7_000_000)).status_code == 413
    for samples, rate in (np.zeros(40 * RATE), RATE), (np.zeros(10), RATE), (np.zeros(RATE), 3):
        assert page.send(0, samples, rate).status_code == 400
    assert not list((tmp_path / "takes").rglob("*.wav"))


def test_an_old_link_gets_a_page_that_explains(page):
    answer = page.client.get(f"{HERE}/old/", headers={"Accept": "text/html,*/*"})
    assert answer.status_code == 403 and "This link has ended" in answer.text and "secret" not in answer.text


def in_use(folder):
    (path,) = (folder / "takes").glob("*.wav")
    return soundfile.read(path, dtype="i2")[0].tolist()


def test_a_doubted_take_is_not_learnt_and_a_second_run_goes_on(asrtk, tiny, page, tmp_path):
    good, part = say(["seven six zero", "seven"], "en-us+m1")
    assert page.record(0, np.random.default_rng(0).normal(0, 300, RATE)) == "noisy"
    assert page.record(0, part) == "part is missing" and page.record(1, good) is not None
    assert page.settled()["takes"] == 0 and "audio" in page.adapt()["result"]["error"]
    assert page.record(0, good) is None and in_use(tmp_path) == good.tolist()
    again = Page(tiny.phone_model, tmp_path, ["nine", "seven six zero", "one two"])
    assert again.states() == ["new", "recorded", "doubted"]
    assert "error" not in again.adapt()["result"]
    assert "1 utterance," in asrtk("validate-data", tmp_path / "takes").stdout
    assert again.ask("POST", "takes/2/accept").json["takes"] == 2
    assert Page(tiny.phone_model, tmp_path, ["one two"]).states() == ["recorded"]


def test_a_silent_take_does_not_count_and_cannot_be_kept(tiny, page, tmp_path):
    assert (
        page.record(0, np.zeros(RATE)) == "silent" and page.ask("POST", "takes/0/accept").status_code == 400
    )
    for path in list((tmp_path / "takes/.waiting").iterdir()):  # as earlier releases left it
        path.rename(tmp_path / "takes" / path.name)
    again = Page(tiny.phone_model, tmp_path, ["seven six zero"])
    assert again.states() == ["doubted"] and again.settled()["takes"] == 0


def test_a_worse_redo_leaves_the_take_and_a_delete_is_undone(tiny, page, tmp_path):
    good, other, part = (take.tolist() for take in say(["seven six zero", "one two", "seven"], "en-us+m1"))
    page.record(0, good)
    for worse in np.zeros(RATE), np.clip(np.multiply(good, 8), -29000, 29000), part, other:
        assert page.record(0, worse) and in_use(tmp_path) == good
    page.ask("POST", "takes/0/accept")
    assert in_use(tmp_path) == other
    page.ask("POST", "takes/0/restore")
    assert page.states()[0] == "recorded" and in_use(tmp_path) == good
    assert page.record(0, good[:-1]) is None and in_use(tmp_path) == good[:-1]
    page.ask("DELETE", "takes/0")
    again = Page(tiny.phone_model, tmp_path, ["seven six zero", "one two"])
    assert again.ask("POST", "takes/1/restore").status_code == 400
    again.ask("POST", "takes/0/restore")
    assert again.states() == ["recorded", "new"] and in_use(tmp_path) == good[:-1]


def test_a_much_shorter_redo_waits_even_if_the_model_notices_nothing(page, tmp_path, monkeypatch):
    monkeypatch.setattr(ReadingCheck, "fault", lambda *_: None)
    good, part = say(["seven six zero", "seven"], "en-us+m1")
    assert [page.record(0, take) for take in (good, part)] == [None, "part is missing"]
    assert in_use(tmp_path) == good.tolist()


def test_takes_are_saved_while_an_earlier_one_is_being_checked(page, tmp_path, monkeypatch):
    may_end = threading.Event()
    monkeypatch.setattr(ReadingCheck, "fault", lambda *_: may_end.wait(30) and None)
    first, second = say(["seven six zero", "one two"], "en-us+m1")
    page.send(0, second), page.send(1, second)
    assert [prompt["state"] for prompt in page.send(0, first).json["prompts"]] == ["checking"] * 2
    page.ask("DELETE", "takes/1")
    may_end.set()
    assert page.states() == ["recorded", "new"] and in_use(tmp_path) == first.tolist()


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
    assert not page.settled()["exports"] and page.settled()["other_recordings"] == 1
    record_both(page)
    left_out = page.adapt()["result"]["left_out"]
    assert page.job.adaptation.report.utterances + len(left_out) == 3 and theirs.read_bytes() == before
    assert AdaptationFile(tmp_path / "takes/adaptation-2.h5").speakers == ["me"]
    assert Page(tiny.phone_model, tmp_path, ["nine"]).ask("GET", "state").json["exports"]


def test_an_empty_adaptation_is_not_offered_and_replaces_nothing(tiny, page, tmp_path, monkeypatch):
    def adapt_without_gain():
        with monkeypatch.context() as patch:
            patch.setattr("asrtk.engines.hmm_learning.HmmLearner.adapt", learn_nothing)
            return page.adapt()

    def learn_nothing(self, report, material, earlier):
        report.utterances = len(material)
        return []

    record_both(page)
    assert not adapt_without_gain()["exports"] and page.ask("GET", "exports/asrtk").status_code == 404
    assert page.adapt()["exports"]
    good = (path := tmp_path / "takes/adaptation.h5").read_bytes()
    result = adapt_without_gain()["result"]
    assert "your earlier adaptation" in result["headline"] and page.ask("GET", "exports/asrtk").data == good
    assert Page(tiny.phone_model, tmp_path, ["nine"]).settled()["result"] == result
    AdaptationFile.save(path, [("me", [])], AdaptationFile(path).reader.model, {})
    assert not Page(tiny.phone_model, tmp_path, ["nine"]).ask("GET", "state").json["exports"]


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
    assert "disk is full" in page.send(0, good[:-9]).json["error"]
    assert "disk is full" in page.adapt()["result"]["error"]
    monkeypatch.setattr(Path, "rename", fail)
    assert "disk is full" in page.ask("DELETE", "takes/0").json["error"]
    assert ["No space left" in cause for cause in logged] == [True] * 3
    assert in_use(tmp_path) == good.tolist()


def test_adapting_on_nothing_is_an_error(page):
    state = page.adapt()
    assert "audio" in state["result"]["error"] and not state["exports"]


@pytest.fixture
def unchecked(monkeypatch):
    """No check would find a gain from two sentences."""
    monkeypatch.setattr(
        "asrtk.workflows.enrol.job.AutoOptions", lambda **_: AutoOptions(check=False, rounds=1)
    )


def test_whisper_adapts_and_offers_its_runtimes(tmp_path, unchecked):
    page = Page(published(WHISPER), tmp_path, SENTENCES)
    spoken = say(SENTENCES[:2])
    assert page.job.language == "en" and page.record(0, spoken[1]) is not None
    assert page.record(0, spoken[0][: len(spoken[0]) * 2 // 5]) == "part is missing"
    assert [page.record(*take) for take in enumerate(spoken)] == [None, None]
    state = page.adapt()
    assert "headline" in state["result"] and "whisper.cpp" in state["exports"]
    assert page.ask("GET", "exports/whisper.cpp").data[:4] == b"lmgg"


def test_a_ctc_model_is_tried_before_and_after_and_downloaded(tmp_path, unchecked):
    page = Page(random_ctc(tmp_path / "model"), tmp_path, SENTENCES)
    for number, samples in enumerate(say(SENTENCES[:2])):
        assert page.record(number, samples) in ("misread", "part is missing")
        page.ask("POST", f"takes/{number}/accept")
    assert page.adapt()["exports"] == ["transformers", "asrtk"]
    assert page.ask("POST", f"compare?rate={RATE}", data=samples.tobytes()).json.keys() == {"before", "after"}
    assert b"my-transformers/model.safetensors" in page.ask("GET", "exports/transformers").data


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
