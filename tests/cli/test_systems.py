"""Full disks, the end of the process, and a simulation of what Windows lacks."""

import ctypes
import fcntl
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from calls import contents
from media import encode
from processes import Command

from asrtk.base.atomic import atomic_folder
from asrtk.cli import main
from asrtk.corpus.audio.commands import command_output
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.samples import read_audio

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 48000)


@pytest.mark.parametrize("room", [50, 40_000, 95_000])
def test_a_nearly_full_temporary_folder_is_named(tiny, tmp_path, room):
    audio = encode(tmp_path / "a.m4a", NOISE, 16000, "ipod", "aac")
    limits = {resource.RLIMIT_FSIZE: (room, room)}
    code, stderr = Command("decode", tiny.phone_model, audio, "-", limits=limits).wait()
    assert code == 1 and "a.m4a: cannot be decoded into the temporary folder: File too large" in stderr


def test_a_full_disk_is_named_when_kaldis_audio_is_written(tiny, tmp_path):
    limits = {resource.RLIMIT_FSIZE: (999, 999)}
    code, stderr = Command("export", "kaldi", tiny.adapt.data, tmp_path / "out", limits=limits).wait()
    assert code == 1 and "out: cannot be written: File too large" in stderr and not contents(tmp_path)


def test_an_error_while_resampling_is_the_last_thing_printed(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile(NOISE, 20), 8000)
    program = (
        "from asrtk.base import limits; from asrtk.cli.main import main\n"
        "from asrtk.corpus.audio import samples as audio\n"
        "span = audio._span\n"
        "def lowering_the_limit(*given):\n"  # as for a stream whose length shows only when it is read
        "    found, limits.MAX_UTTERANCE_HOURS = span(*given), 0.03\n"
        "    return found\n"
        "audio._span = lowering_the_limit\n"
        "main()"
    )
    call = [sys.executable, "-c", program, "extract-mfcc", tmp_path / "a.wav", tmp_path / "out.h5"]
    done = subprocess.run([*call, "--sample-rate", "16000"], capture_output=True, text=True)
    assert done.returncode == 1 and "longer than the limit" in done.stderr.splitlines()[-1], done.stderr


@pytest.fixture
def windows(monkeypatch):
    fsync, load, start = os.fsync, ctypes.CDLL, subprocess.Popen

    def sync_if_writable(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(9, "Bad file descriptor")
        fsync(descriptor)

    def start_ungrouped(*arguments, **options):
        assert "process_group" not in options
        return start(*arguments, **options)

    for name in ("pread", "O_NONBLOCK", "setxattr", "getxattr"):
        monkeypatch.delattr(os, name, raising=False)
    for name in ("SIGHUP", "SIGXCPU"):
        monkeypatch.delattr(signal, name)
    monkeypatch.setattr(os, "fsync", sync_if_writable)
    monkeypatch.setattr(ctypes, "CDLL", lambda name, **options: load(os.fspath(name), **options))
    monkeypatch.setattr(subprocess, "Popen", start_ungrouped)
    monkeypatch.setattr(sys, "platform", "win32")


def test_on_windows_the_program_starts(windows, monkeypatch):
    handled = []
    monkeypatch.setattr(signal, "signal", lambda number, _: handled.append(number))
    monkeypatch.setattr(main, "reuse_freed_memory", lambda: None)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(sys, "argv", ["asrtk", "--version"])
    with pytest.raises(SystemExit, match="0"):
        main.main()
    assert handled == [signal.SIGINT, signal.SIGTERM]


def test_on_windows_a_folder_is_replaced(windows, tmp_path):
    for content in (b"old", b"new"):
        with atomic_folder(tmp_path / "out", frozenset({"deep/file"})) as folder:
            (folder / "deep").mkdir()
            (folder / "deep" / "file").write_bytes(content)
    assert contents(tmp_path) == {"out": {"deep": {"file": b"new"}}}


def test_on_windows_audio_and_commands_are_read(windows, tmp_path):
    samples = (NOISE * 32768).astype(np.int16)
    with (tmp_path / "a.wav").open("wb") as stream:
        soundfile.write(stream, samples, 16000)
    assert np.array_equal(read_audio(Recording(tmp_path / "a.wav"), 16000), samples)
    with command_output("echo sound") as output:
        output.seek(0)
        assert output.read() == b"sound\n"
