"""An HDF5 file can neither make us read another file nor take much memory, and damage always shows."""

import os
import random
import resource
import shutil
import sys

import h5py
import pytest
from click.testing import CliRunner
from processes import Command

from asrtk.cli.main import program

PLACES = {"feats": "statics", "model": "model/emission.pools.0.means", "stats": "speaker1"}


def external_link(file, name, target):
    file[name] = h5py.ExternalLink(target, name)


def soft_link(file, name, target):
    file["elsewhere"] = h5py.ExternalLink(target, "/")
    file[name] = h5py.SoftLink(f"/elsewhere/{name}")


def external_storage(file, name, target):
    file.create_dataset(name, (9, 13), "f4", external=[(target, 0, h5py.h5f.UNLIMITED)])


def virtual(file, name, target):
    # Without a limit on its length, even asking for the shape opens the source.
    layout = h5py.VirtualLayout((9, 13), "f4", maxshape=(None, 13))
    source = h5py.VirtualSource(target, name, (9, 13), maxshape=(None, 13))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    file.create_virtual_dataset(name, layout)


@pytest.fixture
def tampered(tiny, tmp_path):
    def copy(kind, replace, *arguments):
        original = {"feats": tiny.adapt.feats, "model": tiny.phone_model, "stats": tiny.stats}[kind]
        path = shutil.copy(original, tmp_path / "tampered.h5")
        with h5py.File(path, "r+") as file:
            del file[PLACES[kind]]
            replace(file, PLACES[kind], *arguments)
        return path

    return copy


@pytest.mark.parametrize("kind", PLACES)
@pytest.mark.parametrize("link", [external_link, soft_link, external_storage, virtual])
def test_links_are_never_followed(tampered, tmp_path, kind, link):
    target = tmp_path / "target"
    path = tampered(kind, link, str(target))
    os.mkfifo(target)  # a command that opens it to read will hang
    code, stderr = Command("info", path).wait()
    assert code == 1 and f"Error: {path}: " in stderr
    assert "never followed" in stderr or (kind == "stats" and "damaged" in stderr)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize("kind", ["feats", "model"])
@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"shape": (10**11, 13), "chunks": True}, "not an array that fits in the file"),
        (
            {"shape": (9, 13), "maxshape": (None, 13), "chunks": (10**7, 13), "compression": "gzip"},
            "compressed",
        ),
    ],
)
def test_huge_arrays_are_refused_under_caps_on_memory_and_time(tampered, kind, layout, message):
    path = tampered(kind, lambda file, name: file.create_dataset(name, dtype="f4", **layout))
    limits = {resource.RLIMIT_DATA: (500 << 20, 500 << 20), resource.RLIMIT_CPU: (20, 20)}
    code, stderr = Command("info", path, limits=limits).wait()
    assert code == 1 and f"Error: {path}: " in stderr and message in stderr


def test_foreign_and_newer_files_are_told_apart(asrtk, tiny, tmp_path):
    with h5py.File(tmp_path / "foreign", "w") as file:
        file["weights"] = [1.0]
    assert "not one of asrtk's" in asrtk("info", tmp_path / "foreign", code=1).stderr
    with h5py.File(shutil.copy(tiny.tree, tmp_path / "newer"), "r+") as file:
        file.attrs["format_version"] += 1
    assert "upgrade asrtk" in asrtk("info", tmp_path / "newer", code=1).stderr


@pytest.mark.parametrize("kind", ["phone_model", "stats", "adaptation", "tree", "eigenspace", "feats"])
def test_a_changed_byte_is_an_error_or_changes_nothing(asrtk, tiny, tmp_path, kind):
    original = getattr(tiny.adapt if kind == "feats" else tiny, kind)
    whole, places, refusals = asrtk("info", original, "--json").stdout, random.Random(kind), 0
    for trial in range(30):
        data = bytearray(original.read_bytes())
        # HDF5's own structures crowd the start.
        data[places.randrange(len(data) if trial % 2 else 2048)] ^= 1 << places.randrange(8)
        (path := tmp_path / f"{trial}.h5").write_bytes(data)
        shutil.copystat(original, path)  # an adaptation's date is shown
        result = CliRunner().invoke(program, ["info", str(path), "--json"], catch_exceptions=False)
        assert f"Error: {path}: " in result.stderr if result.exit_code else result.stdout == whole
        refusals += result.exit_code
    assert refusals


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_caller_has_open_is_not_called_damaged(asrtk, tiny, tmp_path, mode):
    (path := tmp_path / "tree.h5").write_bytes(tiny.tree.read_bytes())
    with h5py.File(path, mode):
        assert "tree" in asrtk("info", path).stdout
