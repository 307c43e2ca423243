"""Dictate, Review and Versions in Chromium, by keyboard, with a WAV file as the microphone."""

import shutil

import pytest
from browsers import assert_accessible, chromium, expect
from servers import KEY, Served

from asrtk.corpus.datadir import read_data
from asrtk.workflows.serve.versions import Check


@pytest.fixture
def visit(tiny, tmp_path):
    flags = "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"
    microphone = f"--use-file-for-fake-audio-capture={tiny.train.audio('m1-string00')}"
    with (
        chromium(*flags, microphone) as browser,
        Served(tiny.phone_model, tmp_path / "me", tmp_path / "ben") as served,
    ):
        page, errors = browser.new_page(permissions=["clipboard-read", "clipboard-write"]), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(served.access.link)
        expect(page.locator("#speak")).to_be_focused()
        yield page, served
        assert not errors


def test_from_dictating_to_a_restored_version(visit, tiny, tmp_path, asrtk):
    page, served = visit
    press, speaker = page.keyboard.press, served.service.speaker()

    def shows(selector, text):
        expect(page.locator(selector)).to_contain_text(text)

    shows("#privacy", "is kept, as audio and text")
    press("s")
    shows("#speak-status", "Speak now")
    page.wait_for_timeout(1000)
    press("s")
    shows("#tab-review", "(1)")
    assert page.input_value("#dictated") == speaker.history.unreviewed(1)[0]["heard"]
    press("e")
    page.fill("#dictated", typed := "six <img src=x> Seven")
    press("Shift+Enter")
    shows("#speak-status", "Copied.")
    assert page.evaluate("navigator.clipboard.readText()") == typed
    press("Enter")
    shows("#speak-status", "Saved. From now on it listens for Seven.")
    page.click("#connect summary")
    shows("#connect-key", KEY)
    assert_accessible(page)

    for name in ("carib-string00", "lancs-string01", "scot-string02"):
        served.dictate(tiny.test.audio(name))
    rows = speaker.history.unreviewed(3)
    assert [row["confidence"] for row in rows] == sorted(row["confidence"] for row in rows)
    page.click("#tab-review")
    expect(page.locator("#corrected")).to_be_focused()
    assert page.input_value("#corrected") == rows[0]["heard"]
    assert_accessible(page)
    with page.expect_response(f"**/{rows[1]['id']}/audio"):
        press("Enter")
    page.fill("#corrected", "")
    page.keyboard.type("nine be")  # N, E and B are keys, but not in the box
    press("Enter")
    shows("#review-place", "1 of 1")
    page.click("#forget")
    shows("#review-place", "There is nothing to review.")
    assert sorted(map(" ".join, read_data(served.folder).transcripts.values())) == sorted(
        [typed, rows[0]["heard"], "nine be"]
    )
    press("Space")
    shows("#review-place", "1 of 3, the latest first")
    press("n")
    press("n")
    expect(page.locator("#corrected")).to_have_value(typed)
    assert not page.locator("img").count()

    shutil.copytree(tiny.adapt.audio("scot-word00").parent, tmp_path / "scot")
    asrtk("adapt", tiny.phone_model, tmp_path / "scot", tmp_path / "scot.h5", "--no-check")
    speaker.versions.add(tmp_path / "scot.h5", 0, Check(14, 20, 3, 9, "word"))
    page.click("#tab-versions")
    shows("#versions li", ["3 of 20 held-out words wrong, where version 0 had 9", "Restore"])
    page.click("#learn")
    shows("#learn-status", "review 5 more sentences")
    assert_accessible(page)
    page.get_by_role("button", name="Restore version 0").click()
    shows("#versions li", ["Restore", "In use"])
    assert speaker.version == 0
    page.select_option("#speaker", "ben")
    expect(page.locator("#versions li")).to_have_count(1)
