"""Every command, given a bad file in the place of each input, fails clearly and keeps its older output."""

import itertools
import shutil

import h5py
import numpy as np
import pytest
from calls import CALLS, WRITERS, arguments, contents, inputs, older_output
from click.testing import CliRunner

from asrtk.cli.main import COMMANDS, program

KINDS = ("phone_model", "stats", "tree", "adaptation", "eigenspace")
OF_A_MODEL = ("stats", "train_stats", "tree", "adaptation", "eigenspace", "layers")


@pytest.fixture
def refused(tiny, tmp_path):
    """Run a command with the inputs at some places replaced, and return its one error."""

    def run(command, replaced, code=1):
        out = older_output(command, tmp_path / "output")
        before = contents(out.parent)
        words = [
            str(replaced.get(position, word)) for position, word in enumerate(arguments(tiny, command, out))
        ]
        result = CliRunner().invoke(program, words, catch_exceptions=False)
        assert result.exit_code == code, (words, result.output)
        assert result.stderr.count("Error: ") == 1 and not result.stdout, result.output
        assert contents(out.parent) == before
        return result.stderr.partition("Error: ")[2]

    return run


def hdf5_inputs(tiny, command):
    words = arguments(tiny, command, None)
    return [(position, words[position]) for position, _ in inputs(command) if words[position].suffix == ".h5"]


def having(*names):
    return [command for command in CALLS if any(name in names for _, name in inputs(command))]


def test_the_table_of_calls_is_complete():
    assert {*CALLS, "demo", "enrol", "listen", "serve", "versions"} == set(COMMANDS)


@pytest.mark.parametrize("command", CALLS)
def test_missing_empty_and_binary_files_and_empty_folders(refused, tmp_path, command):
    (tmp_path / "empty").touch()
    (tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(3000))
    (tmp_path / "folder").mkdir()
    for (position, _), name in itertools.product(inputs(command), ("missing", "empty", "noise", "folder")):
        assert str(tmp_path / name) in refused(command, {position: tmp_path / name})


@pytest.mark.parametrize("command", having("phone_model", "hybrid", "stats"))
def test_truncated_and_nan_files(refused, tiny, tmp_path, command):
    for position, path in hdf5_inputs(tiny, command):
        for size in (5, 100, path.stat().st_size // 2, path.stat().st_size - 1):
            bad = (
                tmp_path / f"{position}-{size}.h5"
            )  # HDF5 would reuse what it knows of a file that is still open
            bad.write_bytes(path.read_bytes()[:size])
            assert f"{bad}: damaged (cut off); make it again" in refused(command, {position: bad})
        bad = shutil.copy(path, tmp_path / f"{position}-nan.h5")
        if fill_with_nan(bad):
            assert f"{bad}: damaged (NaN in " in refused(command, {position: bad})


def fill_with_nan(path):
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        arrays = [file[name] for name in names if getattr(file[name], "dtype", np.dtype(int)).kind == "f"]
        for array in arrays:
            array[...] = np.nan
    return bool(arrays)


@pytest.mark.parametrize("command", sorted(set(CALLS) - {"info"}))
def test_files_of_another_kind(refused, tiny, command):
    words = arguments(tiny, command, None)
    for position, name in inputs(command):
        source_name = {"hybrid": "phone_model", "train_stats": "stats", "layers": "adaptation"}.get(
            name, name
        )
        others = [getattr(tiny, kind) for kind in KINDS if kind != source_name]
        others += [] if name.endswith(".feats") else [tiny.adapt.feats]
        others += [tiny.adapt.text] if words[position].suffix == ".h5" else []
        for other in others:
            if command == "export" and position == 2 and other.suffix == ".h5":
                assert "--adaptation applies to a model" in refused(command, {position: other}, code=2)
            else:
                assert str(other) in refused(command, {position: other})


@pytest.mark.parametrize(
    "command", [c for c in CALLS if inputs(c)[1:] and c not in ("merge", "score", "export")]
)
def test_swapped_inputs(refused, tiny, command):
    words = arguments(tiny, command, None)
    for (a, _), (b, _) in itertools.combinations(inputs(command), 2):
        message = refused(command, {a: words[b], b: words[a]})
        assert str(words[a]) in message or str(words[b]) in message


@pytest.mark.parametrize("command", sorted(set(having(*OF_A_MODEL)) - {"merge", "info"}))
def test_files_of_another_model(refused, asrtk, tiny, tmp_path, command):
    (position, name), *others = inputs(command)
    other = tiny.word_model
    if name == "hybrid":
        other = tmp_path / "other.h5"
        asrtk("apply-adaptation", tiny.hybrid, tiny.layers, other, "--speaker", "scot")
    lexicon = tmp_path / "lexicon"
    lexicon.write_text("uno one\n")
    message = refused(
        command,
        {position: other} | {place: lexicon for place, other_name in others if other_name == "lexicon"},
    )
    assert "belongs to another model" in message and str(other) in message
    assert any(
        str(getattr(tiny, other_name)) in message for _, other_name in others if other_name in OF_A_MODEL
    )


@pytest.mark.parametrize("command", having("adapt.feats", "test.feats"))
def test_features_of_another_front_end(refused, asrtk, tiny, tmp_path, command):
    feats = tmp_path / "feats.h5"
    asrtk("extract-mfcc", tiny.adapt.audio("scot-word00"), feats, "--filters", 20)
    message = refused(
        command, {position: feats for position, name in inputs(command) if name.endswith(".feats")}
    )
    model = tiny.hybrid if command == "adapt-ann" else tiny.phone_model
    assert f"{feats} has another front end than {model}: filters 20 against 26" in message


@pytest.mark.parametrize(
    "command", ["accumulate-stats", "update-hmm", "build-tree", "adapt-mllr", "adapt-ann"]
)
def test_a_model_with_other_emissions(refused, tiny, command):
    model = tiny.phone_model if command == "adapt-ann" else tiny.hybrid
    assert f"{model} is a " in refused(command, {1: model})


@pytest.mark.parametrize("command", CALLS)
def test_wrong_calls(asrtk, tiny, tmp_path, command):
    words = arguments(tiny, command, tmp_path / "out")
    assert "Missing argument" in asrtk(command, code=2).stderr
    assert "--no-such-flag" in asrtk(*words, "--no-such-flag", code=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("command", "flag"), [("align", "--beam"), ("interpolate", "--weight")])
def test_nan_is_no_setting(asrtk, tiny, tmp_path, command, flag):
    assert (
        "not a finite number"
        in asrtk(*arguments(tiny, command, tmp_path / "out"), flag, "nan", code=2).stderr
    )


@pytest.mark.parametrize("command", WRITERS)
def test_an_output_that_cannot_be_written(asrtk, tiny, tmp_path, command):
    (tmp_path / "file").touch()
    out = tmp_path / "file" / "out"
    assert f"Error: {out}" in asrtk(*arguments(tiny, command, out), code=1).stderr


@pytest.mark.parametrize("command", sorted(set(WRITERS) - {"import", "report"}))
def test_an_output_never_replaces_an_input(asrtk, tiny, tmp_path, command):
    for position, _ in inputs(command):
        words = arguments(tiny, command, tmp_path / "input")
        if words[position].is_file():
            original, words[position] = words[position], shutil.copy(words[position], tmp_path / "input")
            assert "the output is also an input" in asrtk(*words, code=2).stderr
            assert words[position].read_bytes() == original.read_bytes()
