"""Each state of the page in Chromium, by keyboard, with a WAV file as the microphone."""

import signal
import subprocess
import sys
import threading
import zipfile

import pytest
import soundfile
from browsers import assert_accessible, chromium, expect
from enrolments import enrolment, service_beside
from networks import RATE, say

from asrtk.adaptation.reports import MISMATCH, SpeakerReport
from asrtk.base.errors import AsrtkError
from asrtk.workflows.enrol.faults import MISREADING, PART_READ
from asrtk.workflows.enrol.reading import ReadingCheck
from asrtk.workflows.enrol.results import result_of

server = pytest.importorskip("asrtk.web.server")
PROMPTS = ["seven six zero", "one two <b>", "four five nine"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    microphone = tmp_path_factory.mktemp("browser") / "microphone.wav"
    soundfile.write(microphone, say(["seven"], "en-us+m1")[0] // 2, RATE)
    flags = "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"
    with chromium(*flags, f"--use-file-for-fake-audio-capture={microphone}") as launched:
        yield launched


class Visit:
    """A page and its server. `faults` are those that the next takes are found to have."""

    def __init__(self, browser, job, model):
        self.job, self.faults, self.may_check = job, [], threading.Event()
        self.may_check.set()
        self.server = server.Server(service_beside(job, model), "key", enrolment=job)
        self.link = self.server.access.link
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.page, self.requests, self.errors = browser.new_page(), [], []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.press = self.page.keyboard.press

    def open(self, script=None):
        if script:
            self.page.add_init_script(script)
        self.page.goto(self.link)
        expect(self.page.locator("#record")).to_be_focused()

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def speak(self, key="r", card="record"):
        self.press(key)
        self.shows(f"#{card}-status", "Speak now")
        self.page.wait_for_function(f"() => document.getElementById('{card}-level').value > -30")
        self.page.wait_for_timeout(300)
        self.press(key)

    def add_takes(self):
        for sentence, samples in zip(
            PROMPTS, say([*PROMPTS[:1], "one two", *PROMPTS[2:]], "en-us+m1"), strict=True
        ):
            self.job.record(sentence, samples, RATE)

    def stop_server(self):
        self.server.stop()


@pytest.fixture
def visit(browser, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("asrtk.workflows.enrol.job.language_for", lambda *_: "en")
    made = Visit(browser, enrolment(tiny.phone_model, tmp_path, PROMPTS), tiny.phone_model)

    def fault(*_):
        made.may_check.wait(30)
        return made.faults.pop(0) if made.faults else None

    monkeypatch.setattr(ReadingCheck, "fault", fault)
    monkeypatch.setattr("asrtk.workflows.enrol.job.sound_fault", lambda *_: None)
    yield made
    made.page.close()
    made.stop_server()
    assert not made.errors and all(url.startswith(made.link) for url in made.requests)


def test_a_doubt_arrives_after_going_on_and_lasts_until_it_is_settled(visit):
    visit.faults.append(PART_READ)
    visit.may_check.clear()
    visit.open()
    visit.shows("#record-time", "to 30 s")
    visit.speak()
    visit.shows("#record-status", "Checking it. You can go on.")
    visit.press("n")
    visit.shows("#sentence", PROMPTS[1])
    visit.speak()
    visit.may_check.set()
    visit.shows("#record-status", "Saved.")
    visit.shows("#doubts", "Sentence 1 needs another look.")
    visit.open()
    visit.shows("#place", "Sentence 1 of 3")
    visit.shows("#warning", "Part of the sentence seems to be missing")
    visit.shows("#sentences li", ["part is missing", "recorded", "to read"])
    visit.shows("#count", "1 recorded. 1 doubted take will not be used.")
    assert_accessible(visit.page)
    visit.press("k")
    visit.shows("#count", "2 recorded. Ten are")
    visit.faults.append(MISREADING)
    visit.speak()
    visit.shows("#record-status", "Your earlier take is better, so it stays.")
    visit.page.get_by_role("button", name="four five nine").click()
    visit.page.dispatch_event("body", "keydown", {"key": "и", "code": "KeyB"})
    visit.page.get_by_role("button", name="Delete take").click()
    visit.shows("#sentences li", ["misread", "to read", "to read"])
    visit.press("u")
    visit.shows("#sentences li", ["misread", "recorded", "to read"])


def test_a_take_starts_before_the_key_and_ends_at_the_limit(visit, monkeypatch):
    monkeypatch.setattr("asrtk.web.enrol_routes.LONGEST_SECONDS", 1)
    visit.page.context.grant_permissions(["microphone"])
    visit.open()
    visit.shows("#record-time", "Microphone on")
    visit.page.wait_for_timeout(500)
    visit.page.evaluate(
        "() => { record.click(); return new Promise(setTimeout).then(() => record.click()); }"
    )
    visit.shows("#record-status", "Saved.")
    assert soundfile.info(visit.job.takes.in_use[PROMPTS[0]].path).duration >= 0.3
    visit.press("r")
    visit.shows("#record-status", "Recording stopped at the limit of 1 s.")


def test_a_microphone_that_fails_gets_advice(visit):
    visit.page.clock.install()
    visit.open(
        """navigator.mediaDevices.getUserMedia = () => new Promise((_, reject) => {
            if (window.failure) reject(new DOMException("", window.failure)) });
        navigator.permissions.query = async () => ({ state: "prompt" })"""
    )
    for failure, advice in (
        ("NotAllowed", "was refused"),
        ("NotReadable", "is busy"),
        ("NotFound", "Connect one"),
    ):
        visit.page.evaluate(f"window.failure = '{failure}Error'")
        visit.press("r")
        visit.shows("#record-problem", advice)
    visit.page.evaluate("window.failure = null")
    visit.press("r")
    visit.shows("#record-status", "Wait to speak")
    visit.page.clock.fast_forward(3000)
    visit.shows("#record-problem", "has not answered")
    visit.page.get_by_role("button", name="Cancel").click()
    visit.shows("#record", "Record")


def test_a_take_that_is_lost_with_the_server_is_not_called_saved(visit):
    visit.open(
        """const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
        navigator.mediaDevices.getUserMedia = async (asked) => window.stream = await open(asked)"""
    )
    visit.press("r")
    visit.shows("#record-status", "Speak now")
    visit.stop_server()
    visit.page.evaluate("record.classList.contains('recording') && record.click()")
    visit.shows("#record-problem", "was not saved")
    visit.shows("#problem", "asrtk has stopped, and the microphone is off.")
    assert not visit.page.evaluate("stream.active") and "Saved" not in visit.page.inner_text("main")
    assert_accessible(visit.page)


def test_from_the_takes_to_the_download(visit, monkeypatch):
    visit.add_takes()
    visit.open()
    visit.press("a")
    visit.shows("#headline", "Too early to tell: of 8 held-out words")
    visit.shows("#next-step", "Next: record")
    visit.speak("t", "try")
    expect(visit.page.locator("#heard-after")).to_be_visible()
    visit.press("a")
    expect(visit.page.locator("#heard-after")).to_be_hidden()
    with visit.page.expect_download() as download:
        visit.page.get_by_role("button", name="Download for Kaldi").press("Enter")
    with open(download.value.path(), "rb") as stream:
        assert "my-kaldi/final.mdl" in zipfile.ZipFile(stream).namelist()
    visit.shows("#download-kaldi-status", "kB) to your browser's downloads")
    expect(visit.page.locator("#heard-after")).to_be_hidden()

    def fail(*_):
        raise AsrtkError("no room")

    monkeypatch.setattr(visit.job.engine, "export", fail)
    visit.page.get_by_role("button", name="Download for HTK").click()
    visit.shows("#download-htk-problem", "That did not work: no room.")
    visit.page.set_viewport_size({"width": 320, "height": 700})
    visit.page.emulate_media(color_scheme="dark")
    assert visit.page.evaluate("document.documentElement.scrollWidth") <= 320
    assert_accessible(visit.page)


def test_each_verdict_is_the_commands(visit):
    said, misheard = ["we", "sat", "in", "the", "sun"], ["we", "sat", "on", "a", "sun"]

    def show(method, before, after, count, earlier_stays=False):
        report = SpeakerReport("me", method, count, left_out={"take-009": MISMATCH})
        report.record_check([(str(number), said, before, after) for number in range(count)])
        visit.job.result = result_of(report, {"take-009": ["Good", "<b>day."]}, earlier_stays)
        visit.open()
        return report.verdict

    for lead, *check in [
        ("It did not help, and nothing changed", "none", misheard, misheard, 10),
        ("Too early to tell", "some", misheard, said, 4),
        ("It made things worse", "some", said, misheard, 10),
        ("It helped", "some", misheard, said, 10),
    ]:
        verdict = show(*check)
        assert verdict.headline.startswith(lead)
        expect(visit.page.locator("#verdict p")).to_have_text(
            [verdict.headline, f"Next: {verdict.next_step}"]
        )
    first = visit.page.locator("#held-out li").first
    expect(first.locator("del")).to_have_text(["on", "a"])
    expect(first.locator("ins")).to_have_text(["in", "the"])
    visit.shows("#left-out", "Left out “Good <b>day.”: the transcript does not match")
    assert_accessible(visit.page)
    show("some", misheard, said, 10, earlier_stays=True)
    visit.shows("#headline", "your earlier adaptation is better, and stays")
    visit.job.result = {"error": "the disk is full"}
    visit.open()
    visit.shows("#headline", "That did not work: the disk is full.")


def test_ctrl_c_says_where_the_takes_are(tiny, tmp_path):
    (tmp_path / "prompts").write_text("one two")
    call = ["enrol", tiny.phone_model, tmp_path / "me", "--prompts", tmp_path / "prompts", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "asrtk", *call], **pipes) as process:
        assert process.stdout.readline().startswith("http://127.0.0.1:")
        process.send_signal(signal.SIGINT)
        assert f"Stopped. Your takes are saved in {tmp_path / 'me'}." in process.stderr.read()
