"""The whole path in Chromium, by keyboard, with a WAV file as the microphone."""

import shutil
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from networks import RATE, say

playwright = pytest.importorskip("playwright.sync_api")
pytest.importorskip("pocketsphinx")
expect, SLOW = playwright.expect, 90_000
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")
PROMPTS = ["Please open the window.", "Please, open the window! <img src=x>", "Please open the window"]


@pytest.fixture(scope="module")
def enrolling(tmp_path_factory):
    folder = tmp_path_factory.mktemp("enrol")
    (folder / "prompts").write_text("\n".join(PROMPTS))
    soundfile.write(folder / "microphone.wav", np.pad(say(PROMPTS[:1])[0], (RATE // 2, 5 * RATE)), RATE)
    command = [
        sys.executable,
        "-m",
        "asrtk",
        "enrol",
        "en-us",
        folder / "me",
        "--prompts",
        folder / "prompts",
    ]
    with subprocess.Popen([*command, "--no-browser"], stdout=subprocess.PIPE, text=True) as process:
        yield folder, process.stdout.readline().strip()
        process.terminate()


@contextmanager
def opened(link, *flags):
    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = driver.chromium.launch(
            executable_path=CHROMIUM, args=["--use-fake-device-for-media-stream", *quiet, *flags]
        )
        page, requests = browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(link)
        expect(
            page.get_by_role("button", name="Record", exact=True).or_(page.get_by_role("button", name="Redo"))
        ).to_be_focused()
        yield page
        assert all(url.startswith(link) for url in requests)
        browser.close()


def speak(page, key):
    page.keyboard.press(key)
    expect(page.get_by_role("button", name="Stop")).to_be_visible()
    page.wait_for_function("() => document.getElementById('level').value > -30")
    page.wait_for_timeout(2000)
    page.keyboard.press(key)


def test_a_refused_microphone_is_explained(enrolling):
    folder, link = enrolling
    assert link.startswith("http://127.0.0.1:")
    with opened(link, "--use-fake-ui-for-media-stream=deny") as page:
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert").first).to_contain_text("microphone was refused")


def test_a_silent_redo_is_set_aside_unless_it_is_chosen(enrolling, tmp_path):
    folder, link = enrolling
    soundfile.write(tmp_path / "silence.wav", np.zeros(RATE), RATE)
    flags = "--use-fake-ui-for-media-stream", f"--use-file-for-fake-audio-capture={tmp_path}/silence.wav"
    with opened(link, *flags) as page:
        page.request.put(f"{link}takes/2?rate={RATE}", data=say(PROMPTS[:1])[0].tobytes(), timeout=SLOW)
        good = page.request.get(f"{link}takes/2").body()
        page.reload()
        expect(page.get_by_role("button", name="Redo")).to_have_attribute("aria-disabled", "false")
        page.keyboard.press("r")
        expect(page.get_by_role("button", name="Stop")).to_be_visible()
        page.wait_for_timeout(1000)
        page.keyboard.press("r")
        expect(page.get_by_text("Your earlier take is better")).to_be_visible(timeout=SLOW)
        assert page.request.get(f"{link}takes/2").body() == good
        page.get_by_role("button", name="Use the new take anyway").click()
        expect(page.get_by_text("The new take is in use")).to_be_visible()
        assert page.request.get(f"{link}takes/2").body() != good
        page.request.delete(f"{link}takes/2")


def test_from_the_first_sentence_to_the_download(enrolling):
    folder, link = enrolling
    with opened(
        link, "--use-fake-ui-for-media-stream", f"--use-file-for-fake-audio-capture={folder}/microphone.wav"
    ) as page:
        for prompt in PROMPTS[:2]:
            expect(page.locator("#sentence")).to_have_text(prompt)
            speak(page, "r")
            expect(page.get_by_role("button", name="Redo")).to_have_attribute(
                "aria-disabled", "false", timeout=SLOW
            )
            page.keyboard.press("n")
        page.keyboard.press("b")
        speak(page, "r")
        expect(page.get_by_role("status").first).to_have_text("Saved.", timeout=SLOW)
        page.get_by_role("button", name="Delete take").click()
        expect(page.get_by_role("button", name="Record", exact=True)).to_have_attribute(
            "aria-disabled", "false"
        )
        page.keyboard.press("u")
        expect(page.get_by_text("Sentence 2 of 3, recorded")).to_be_visible()
        page.reload()
        expect(page.get_by_text("Sentence 3 of 3")).to_be_visible()
        page.keyboard.press("a")
        expect(page.get_by_role("progressbar", name="Adapting")).to_be_visible()
        expect(page.locator("#wrong-after")).to_contain_text(" of 8", timeout=SLOW)
        speak(page, "t")
        expect(page.locator("#heard-after")).to_contain_text("window", timeout=SLOW)
        with page.expect_download(timeout=SLOW) as download:
            page.get_by_role("link", name="Download for sphinx").press("Enter")
        with open(download.value.path(), "rb") as stream:
            assert "my-sphinx/means" in zipfile.ZipFile(stream).namelist()
        page.set_viewport_size({"width": 320, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert (folder / "me/take-002.txt").read_text() == PROMPTS[1] + "\n"
