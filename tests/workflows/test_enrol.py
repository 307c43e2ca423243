"""The prompts of an enrolment, and the faults of a take."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soxr
from networks import RATE, SENTENCES, say

from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_engine, open_model
from asrtk.workflows.enrol.faults import CLIPPING, MISREADING, PART_READ, sound_fault
from asrtk.workflows.enrol.prompts import language_for, prompts_for, usable_prompts
from asrtk.workflows.enrol.reading import fault_in_letters


def prompts_of(folder, *lines):
    (folder / "prompts").write_text("\n".join(lines))
    return prompts_for(folder / "prompts", [])


def test_the_first_prompts_hold_every_phone_and_terms_come_early():
    pytest.importorskip("pocketsphinx")
    entries = open_model(Path("en-us")).lexicon.value.entries
    words = [word for prompt in prompts_for(None, [])[:5] for word in prompt.text.lower().strip(".?").split()]
    assert len({phone for word in words for phone in next(iter(entries[word]))}) == 39
    prompts = prompts_for(None, ["Thursday", "Siobhan"])
    assert [number for number, prompt in enumerate(prompts) if "Siobhan" in prompt.text] == [2]


def test_a_prompts_direction_is_its_languages_unless_a_mark_says_otherwise(tmp_path):
    persian = "Google Maps خوبه", "امروز هوا خیلی خوب است", "\u200fLinux!", "\u200eOK یعنی خوب", "Oona"
    prompts = prompts_of(tmp_path, *persian)
    assert [prompt.direction for prompt in prompts] == ["rtl", "rtl", "rtl", "ltr", "ltr"]
    assert (prompts[2].shown, prompts[2].text) == ("\u200fLinux!", "Linux!")
    assert prompts_of(tmp_path, "سلام means hello.")[0].direction == "ltr"


def test_prompts_that_the_model_cannot_use_are_not_offered(tiny, tmp_path):
    engine, german = open_engine(tiny.phone_model), "Größere Häuser stehen draußen."
    prompts = prompts_of(tmp_path, "one two", german, "three", "four")
    assert [prompt.text for prompt in usable_prompts(prompts, engine, tmp_path)] == [
        "one two",
        "three",
        "four",
    ]
    with pytest.raises(AsrtkError, match="cannot learn from 1 of 2 sentences.*Größere"):
        usable_prompts(prompts[:2], engine, tmp_path)


def test_the_prompts_language_is_listened_for_unless_one_was_chosen(tmp_path):
    pytest.importorskip("py3langid")
    any_language, dutch = (
        SimpleNamespace(spoken_language=choose) for choose in (lambda code: code, lambda _: "nl")
    )
    prompts = prompts_of(
        tmp_path, "Heute ist das Wetter sehr schön.", "Wir gehen morgen mit den Kindern schwimmen."
    )
    assert [language_for(prompts, engine, tmp_path) for engine in (any_language, dutch)] == ["de", "nl"]
    assert language_for(prompts_for(None, []), any_language, None) == "en"


@pytest.mark.parametrize("ceiling", [1.0, 0.9, 0.4])
def test_clipping_is_found_at_any_level_and_after_resampling(ceiling):
    (speech,) = say(SENTENCES[:1])
    speech = speech / np.abs(speech).max()
    for gain, fault in (0.98, None), (5, CLIPPING):
        samples = soxr.resample(ceiling * np.clip(gain * speech, -1, 1), RATE, 48000)
        assert sound_fault((32767 * samples.clip(-1, 1)).astype(np.int16), 48000) == fault


@pytest.mark.parametrize(
    ("said", "heard", "fault"),
    [
        (
            "would you rather watch television or play chess",
            "wood you lather wash telefission or pray cheese",
            None,
        ),
        ("would you rather watch television or play chess", "would you rather watch", PART_READ),
        ("would you rather watch television or play chess", "television or play chess", PART_READ),
        (
            "would you rather watch television or play chess",
            "would you buy six big pumpkins or play chess",
            MISREADING,
        ),
        ("the dog is in the garden", "please open the window", MISREADING),
        ("please open the window", "my name is on the list", MISREADING),
        ("مژه", "موجه", None),
        ("yes", "thank you for helping me with this job", MISREADING),
    ],
)
def test_an_accent_and_a_short_word_pass_but_a_part_does_not(said, heard, fault):
    assert fault_in_letters(said.replace(" ", ""), heard.replace(" ", "")) == fault
