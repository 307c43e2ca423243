import shutil

import pytest
from calls import WRITERS, arguments, contents
from outcomes import lines_by_id


@pytest.fixture
def recordings(tiny, tmp_path):
    return [shutil.copy(tiny.test.audio(f"scot-word0{n}"), tmp_path) for n in (1, 2)]


def test_a_glob_of_two_recordings_is_refused_with_the_likely_call(asrtk, tiny, recordings, tmp_path):
    before = contents(tmp_path)
    said = asrtk("decode", tiny.phone_model, *recordings, code=2).output
    assert f"{recordings[0]} {recordings[1]} HYP" in said and contents(tmp_path) == before


def test_several_recordings_decode_and_an_earlier_result_is_replaced(asrtk, tiny, recordings, tmp_path):
    for chosen in (recordings[:1], recordings):
        asrtk("decode", tiny.phone_model, *chosen, tmp_path / "hyp")
    assert list(lines_by_id(tmp_path / "hyp")) == ["scot-word01", "scot-word02"]


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_replaces_a_recording(asrtk, tiny, recordings, tmp_path, command):
    before = contents(tmp_path)
    is_folder = command in ("prepare-data", "export")
    said = asrtk(*arguments(tiny, command, recordings[0]), code=1 if is_folder else 2).output
    assert recordings[0] in said and contents(tmp_path) == before


def test_a_model_is_not_replaced_by_an_adaptation(asrtk, tiny, tmp_path):
    other = shutil.copy(tiny.word_model, tmp_path)
    assert "holds a model" in asrtk("adapt-smap", tiny.phone_model, tiny.stats, other, code=2).output


def test_an_input_is_not_replaced_under_another_name(asrtk, tiny, tmp_path):
    model = shutil.copy(tiny.phone_model, tmp_path / "model.h5")
    (tmp_path / "link.h5").symlink_to(model)
    asrtk("update-hmm", model, tiny.stats, tmp_path / "link.h5", code=2)
    assert model.read_bytes() == tiny.phone_model.read_bytes()


def test_a_transcript_that_was_read_from_a_folder_is_not_replaced(asrtk, tiny, recordings, tmp_path):
    (text := tmp_path / "scot-word01.txt").write_text("one")
    asrtk("decode", tiny.phone_model, recordings[0], text, code=2)
    assert text.read_text() == "one"
