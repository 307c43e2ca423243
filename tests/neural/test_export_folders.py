"""Exports of a network onto an earlier export, and onto a full disk."""

import resource
import shutil
from contextlib import contextmanager

import pytest
from calls import contents
from networks import WHISPER, published

pytest.importorskip("torch")


@pytest.fixture(scope="module", autouse=True)
def stock():
    return published(WHISPER)


@contextmanager
def room_for(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def test_a_second_export_spares_the_users_files_also_without_marks(asrtk, tmp_path):
    asrtk("export", "peft", WHISPER, tmp_path / "first")
    out = shutil.copytree(tmp_path / "first", tmp_path / "run" / "out", copy_function=shutil.copyfile)
    for name in ("README.md", "results.json", "best.safetensors"):
        (out / name).write_text("mine")
    before = contents(out)
    (out / "adapter_config.json").write_text("edited")
    for _ in range(2):
        asrtk("export", "peft", WHISPER, out)
    after = contents(out.parent)
    assert after.pop("out") == before and after.pop("out.kept-1")["adapter_config.json"] == b"edited"
    assert not after


@pytest.mark.parametrize("runtime", ["transformers", "peft", "faster-whisper", "whisper.cpp"])
def test_a_full_disk_is_named(asrtk, tmp_path, runtime):
    with room_for(5000 if runtime == "peft" else 4 << 20):
        result = asrtk("export", runtime, WHISPER, tmp_path / "out", code=1)
    assert "out: cannot be written: File too large" in result.stderr and not contents(tmp_path)
