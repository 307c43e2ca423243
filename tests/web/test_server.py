"""What the enrolment server accepts, refuses and keeps."""

import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import RATE, SENTENCES, WHISPER, published, random_ctc, say

from asrtk.engines.opening import open_engine, open_model
from asrtk.engines.searching import Language
from asrtk.workflows.enrol.job import Enrolment
from asrtk.workflows.enrol.prompts import prompts_for
from asrtk.workflows.run import Run

server = pytest.importorskip("asrtk.web.server")
HERE = "http://127.0.0.1:5000"


class Page:
    def __init__(self, model, folder, sentences):
        (folder / "scratch").mkdir(exist_ok=True)
        (folder / "prompts").write_text("\n".join(sentences))
        job = Enrolment(
            open_engine(model), folder / "takes", folder / "prompts", Language(), Run(1), folder / "scratch"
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
    assert sorted(path.name for path in (tmp_path / "takes").iterdir()) == ["take-001.txt", "take-001.wav"]
    np.testing.assert_array_equal(soundfile.read(tmp_path / "takes/take-001.wav", dtype="i2")[0], good)
    again = Page(tiny.phone_model, tmp_path, ["nine", "seven six zero"])
    assert [own["recorded"] for own in again.ask("GET", "state").json["prompts"]] == [False, True]
    assert "error" not in again.adapt()["outcome"]
    assert "1 utterance," in asrtk("validate-data", tmp_path / "takes").stdout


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


def test_a_ctc_model_is_tried_before_and_after_and_downloaded(tmp_path):
    page = Page(random_ctc(tmp_path / "model"), tmp_path, SENTENCES)
    for number, samples in enumerate(say(SENTENCES[:2])):
        page.record(number, samples)
    assert page.adapt()["exports"] == ["transformers"]
    assert page.ask("POST", f"compare?rate={RATE}", data=samples.tobytes()).json.keys() == {"before", "after"}
    assert b"my-transformers/model.safetensors" in page.ask("GET", "exports/transformers").data


def test_the_first_prompts_hold_every_phone_and_own_words_come_early():
    pytest.importorskip("pocketsphinx")
    entries = open_model(Path("en-us")).lexicon.value.entries
    said = [
        {p for word in own.lower().strip(".?").split() for p in next(iter(entries[word]))}
        for own in prompts_for(None, [])
    ]
    assert len(set().union(*said[:5])) == 39
    assert ["Siobhan" in own for own in prompts_for(None, ["Thursday", "Siobhan"])[:4]] == [
        False,
        False,
        True,
        False,
    ]
