"""No output destroys a file that is not an unchanged earlier output, with or without extended attributes."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

import h5py
import pytest
from calls import arguments, contents
from hypothesis import given
from hypothesis import strategies as st

from asrtk.base import kinds
from asrtk.base.atomic import atomic_folder, atomic_text
from asrtk.base.errors import AsrtkError

FORMAT = frozenset({"means", "sendump", "deep/mdef"})


@pytest.fixture(params=["attributes", "plain"], autouse=True, scope="module")
def file_system(request):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "not supported")

    with pytest.MonkeyPatch.context() as patch:
        if request.param == "plain":
            for name in ("setxattr", "getxattr", "link"):
                patch.setattr(os, name, unsupported, raising=False)
        yield


def write(path, text):
    with atomic_text(path, kinds.TEXT) as stream:
        stream.write(text)


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def export(path, files, kind="a model"):
    with atomic_folder(path, FORMAT, kind) as folder:
        put(folder, files)


def test_each_edit_is_kept_once_and_reruns_leave_no_copies(tmp_path, caplog):
    out = tmp_path / "hyp"
    for edit in ("first", "second", "first"):
        out.write_text(edit)
        for run in range(3):
            write(out, f"run {run}")
    assert contents(tmp_path) == {"hyp": b"run 2", "hyp.kept-1": b"first", "hyp.kept-2": b"second"}
    assert [message.split()[-1] for message in caplog.messages] == ["hyp.kept-1", "hyp.kept-2", "hyp.kept-1"]


def test_an_unmarked_result_that_comes_out_the_same_is_not_kept(tmp_path):
    put(tmp_path, {"hyp": "same", "model/means": "same"})
    for text in ("same", "other"):
        write(tmp_path / "hyp", text)
        export(tmp_path / "model", {"means": text})
    assert contents(tmp_path) == {"hyp": b"other", "model": {"means": b"other"}}


def test_a_result_that_was_renamed_is_the_users(tmp_path):
    write(tmp_path / "hyp", "good")
    (tmp_path / "hyp").rename(tmp_path / "reference")
    write(tmp_path / "reference", "poor")
    assert (tmp_path / "reference.kept-1").read_text() == "good"


def test_additions_stay_and_edits_move_beside_the_folder(tmp_path):
    out = tmp_path / "out"
    export(out, {"means": "1", "deep/mdef": "1", "stale": "1"})
    shutil.copy2(out / "means", out / "best")
    put(out, {"README.md": "mine", "deep/notes": "mine", "means": "edited", "sendump": "would be read"})
    (out / "empty").mkdir(mode=0o700)
    (out / "link").symlink_to("README.md")
    for run in "234":
        export(out, {"means": run, "deep/mdef": run})
    assert (out / "link").readlink() == Path("README.md")
    assert contents(tmp_path) == {
        "out": {"means": b"4", "deep": {"mdef": b"4", "notes": b"mine"}, "README.md": b"mine"}
        | {"best": b"1", "empty": {}, "link": b"mine"},
        "out.kept-1": {"means": b"edited", "sendump": b"would be read"},
    }


def test_a_folder_of_other_things_is_refused(tmp_path):
    export(tmp_path / "data", {"means": "1", "text": "1"}, "data")
    before = contents(tmp_path)
    with pytest.raises(AsrtkError, match="holds other files, such as text"):
        export(tmp_path / "data", {"means": "2"})
    assert contents(tmp_path) == before


NAMES = st.sets(st.sampled_from(["means", "sendump", "deep/mdef", "deep/notes", "notes"]), min_size=1)


@given(st.lists(st.tuples(NAMES, NAMES), max_size=4))
def test_whatever_a_user_wrote_outlasts_any_exports(rounds):
    with tempfile.TemporaryDirectory() as root:
        out, written = Path(root, "out"), set()
        export(out, {"means": "ours"})
        for number, (edited, exported) in enumerate(rounds):
            written -= {(out / name).read_text() for name in edited if (out / name).exists()}
            put(out, edits := {name: f"user's {name} {number}" for name in edited})
            export(out, dict.fromkeys(exported | {"means"}, f"ours {number}"))
            written.update(edits.values())
            texts = [path.read_text() for path in Path(root).rglob("*") if path.is_file()]
            assert sorted(text for text in texts if text.startswith("user")) == sorted(written)
            assert all((out / name).read_text() == f"ours {number}" for name in exported)


def test_decode_keeps_the_transcripts_that_prepare_data_wrote(asrtk, tiny, tmp_path):
    asrtk(*arguments(tiny, "prepare-data", tmp_path / "data"))
    reference = (text := tmp_path / "data" / "text").read_bytes()
    assert "kept as text.kept-1" in asrtk(*arguments(tiny, "decode", text)).stderr
    assert "kept" not in asrtk(*arguments(tiny, "decode", text)).stderr.replace(str(tmp_path), "")
    assert text.with_name("text.kept-1").read_bytes() == reference


@pytest.mark.parametrize("command", ["build-lm", "guess-pronunciations", "align", "report"])
def test_a_corrected_result_is_kept(asrtk, tiny, tmp_path, command):
    asrtk(*arguments(tiny, command, out := tmp_path / "out"))
    result = out.read_bytes()
    out.write_bytes(corrected := result + result.splitlines(keepends=True)[-1])
    for _ in range(2):
        asrtk(*arguments(tiny, command, out))
    assert contents(tmp_path) == {"out": result, "out.kept-1": corrected}


def test_an_original_model_is_kept_whole(asrtk, tiny, tmp_path):
    asrtk("export", "kaldi", tiny.phone_model, tmp_path / "first")
    original = shutil.copytree(tmp_path / "first", tmp_path / "run" / "model", copy_function=shutil.copyfile)
    before = contents(original)
    adapted = ("--adaptation", tiny.adaptation, "--speaker", "scot")
    for options in (adapted, (), adapted):
        asrtk("export", "kaldi", tiny.phone_model, original, *options)
    after = contents(original.parent)
    assert after.pop("model") != before and after == {"model.kept-1": before}


def test_notes_in_a_speakers_folder_stay(asrtk, tiny, tmp_path):
    call = ("export", "kaldi", tiny.phone_model, tmp_path / "out", "--adaptation", tiny.adaptation)
    asrtk(*call, "--all-speakers")
    put(tmp_path / "out", {"scot/notes": "mine", "README": "mine"})
    before = contents(tmp_path)
    asrtk(*call, "--all-speakers")
    assert contents(tmp_path) == before


def test_hdf5_that_only_resembles_ours_is_kept(asrtk, tiny, tmp_path):
    with h5py.File(out := tmp_path / "out", "w") as file:
        file.attrs["format_version"] = 7
    before = out.read_bytes()
    for _ in range(2):
        asrtk(*arguments(tiny, "build-tree", out))
    assert contents(tmp_path) == {"out": out.read_bytes(), "out.kept-1": before}


def test_training_removes_no_checkpoint_of_another_program(asrtk, tiny, tmp_path):
    put(tmp_path, {"out.checkpoint": "mine"})
    asrtk(*arguments(tiny, "train-hmm", tmp_path / "out"))
    assert (tmp_path / "out.checkpoint").read_text() == "mine"
