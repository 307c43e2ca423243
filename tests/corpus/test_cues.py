"""The subtitles that decode writes, and the word times that Whisper's align gives."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.base.errors import UtteranceError
from asrtk.confidence.recognition import ScoredWord
from asrtk.corpus.writers.cues import TimedUnit, cues_of
from asrtk.engines.whisper_alignment import placed
from asrtk.language.words import split_units, unit_texts


def lines_of(text, seconds_a_unit):
    units = [
        TimedUnit(unit.text, n * seconds_a_unit, (n + 1) * seconds_a_unit, unit.joined)
        for n, unit in enumerate(split_units(text))
    ]
    return [cue.text.split("\n") for cue in cues_of(units)]


def test_cues_break_at_phrases():
    text = (
        "When the rain had stopped at last, we walked down to the harbour with Dr. Lee, "
        "because the boats were coming in. It was late."
    )
    assert lines_of(text, 0.3) == [
        ["When the rain had stopped at last,"],
        ["we walked down", "to the harbour with Dr. Lee,"],
        ["because the boats were coming in."],
        ["It was late."],
    ]


@pytest.mark.parametrize(
    "words",
    [
        "นก เค้าแมว ออก หา กิน เวลา กลางคืน",
        "友達に 木村さんの 電話番号を 教えました",
        "我们 今天 下午 一起 去 学校",
    ],
)
def test_a_script_without_spaces_is_not_broken_within_a_word(words):
    lines = [line for cue in lines_of(words.replace(" ", "") * 6, 0.15) for line in cue]
    assert len(lines) > 2 and all(line.startswith(tuple(words.split())) for line in lines)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["a", "harbour,", "extraordinarily", "end.", "?", "我", "好，", "กิ", "น"]),
            st.floats(-0.5, 1),
            st.floats(0, 8),
            st.booleans(),
        ),
        max_size=60,
    )
)
def test_cues_keep_their_limits_and_every_word(steps):
    units, start = [], 0.0
    for text, step, seconds, joined in steps:
        start = max(start + step, 0)
        units.append(TimedUnit(text, start, start + seconds, joined))
    cues = cues_of(units)
    assert "".join("".join(cue.text.split()) for cue in cues) == "".join(unit.text for unit in units)
    assert all(first.end_ms <= second.start_ms for first, second in pairwise(cues))
    for cue in cues:
        lines = cue.text.split("\n")
        assert 0 < cue.end_ms - cue.start_ms <= 6001 and len(lines) <= 2 and max(map(len, lines)) <= 42


def test_a_transcript_is_placed_by_character_and_another_is_refused():
    heard = [
        ScoredWord(unit, 10 * n, 10 * n + 10) for n, unit in enumerate(unit_texts("今天天汽好我們去學校"))
    ]
    segments = placed(unit_texts("今天天气很好，我们去学校。"), heard, "zh")
    starts = [segment.start for segment in segments]
    assert starts == [0, 10, 20, 30, pytest.approx(35, abs=4), 40, 50, 60, 70, 80, 90]
    with pytest.raises(UtteranceError, match="does not align"):
        placed(unit_texts("他去年好像在天津"), heard, "zh")


def test_a_transcript_is_placed_on_words_in_another_script():
    heard = [ScoredWord("Usne", 0, 20), ScoredWord("tasvirko", 30, 70), ScoredWord("dekha.", 90, 120)]
    segments = placed(["उसने", "तस्वीर", "को", "देखा।"], heard, "hi")
    assert [segment[1:] for segment in segments] == [(0, 20), (30, 60), (60, 70), (90, 120)]


@settings(derandomize=True, deadline=None)
@given(*[st.lists(st.sampled_from(["ab", "cab", "bc", "d", "?", "我"]), max_size=6)] * 4)
def test_placed_words_stay_in_order(said_before, said_after, heard_before, heard_after):
    shared = ["one", "two", "three"]
    said, labels = said_before + shared + said_after, heard_before + shared + heard_after
    segments = placed(said, [ScoredWord(label, 12 * n, 12 * n + 10) for n, label in enumerate(labels)], None)
    assert [segment.label for segment in segments] == said
    edges = [frame for segment in segments for frame in segment[1:]]
    assert edges == sorted(edges) and edges[-1] <= 12 * len(labels)
