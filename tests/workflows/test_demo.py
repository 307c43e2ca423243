"""`asrtk demo` with real digits, with none, and with a download from a server on loopback."""

import functools
import hashlib
import http.server
import os
import re
import subprocess
import sys
import threading
import zipfile

import pytest

from asrtk.base.errors import AsrtkError
from asrtk.workflows.demo import download

# Any connection but one to the test's own server ends the program.
GUARDED = """
import os, sys
def guard(event, details):
    if event in ("socket.connect", "socket.getaddrinfo"):
        address = details[1] if event == "socket.connect" else details
        if "--url" not in sys.argv or address[0] != "127.0.0.1":
            os._exit(99)
sys.addaudithook(guard)
from asrtk.cli.main import main
main()
"""


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def demo(tmp_path):
    """Run the demo far from any corpus, and return its output and log."""
    work, scratch = tmp_path / "some" / "where", tmp_path / "scratch"
    work.mkdir(parents=True)
    scratch.mkdir()

    def run(*arguments, corpora=""):
        environment = os.environ | {"ASRTK_CORPORA": str(corpora), "TMPDIR": str(scratch)}
        call = [sys.executable, "-c", GUARDED, "demo", *arguments]
        result = subprocess.run(call, cwd=work, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        assert not os.listdir(work) and not os.listdir(scratch)
        before, after = map(float, re.search(r"^all +(\S+)% +(\S+)%", result.stdout, re.MULTILINE).groups())
        assert after < before / 2
        return result.stdout, result.stderr

    return run


@pytest.fixture
def server(tmp_path):
    """Serve `tmp_path`, and give its address."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def write_archive(path, recordings):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("../outside.txt", "not a recording")
        for name, content in recordings.items():
            archive.writestr(f"dataset-commit/recordings/{name}", content)


def test_the_real_digits(demo, shared):
    output, log = demo(corpora=shared / "corpora")
    assert "real recordings" in output and "synthetic" not in output + log


def test_without_a_corpus_the_speakers_are_synthetic_and_the_network_is_untouched(demo):
    output, log = demo()
    assert "synthetic speech from eSpeak NG, not real voices" in output and "--download" in log


def test_a_download_is_checked_used_and_kept(asrtk, demo, shared, server, tmp_path):
    recordings = (shared / "corpora/fsdd/recordings").glob("*.wav")
    write_archive(tmp_path / "digits.zip", {path.name: path.read_bytes() for path in recordings})
    output, log = demo(tmp_path / "kept", "--download", "--url", f"{server}/digits.zip")
    assert "real recordings" in output and "fetching" in log
    assert {"recordings", "model.h5", "adapt.h5"} <= set(os.listdir(tmp_path / "kept"))
    assert "Speakers under adapted" in asrtk("report", tmp_path / "kept", "-").stdout


def test_a_failed_download_falls_back_on_synthetic_speakers(demo, server):
    output, log = demo("--download", "--url", f"{server}/absent.zip")
    assert "absent.zip: cannot be fetched: HTTP Error 404" in log and "synthetic speech" in output


@pytest.fixture
def pinned(monkeypatch, tmp_path):
    """A two-file dataset in place of the real one."""
    recordings = {"0_a_0.wav": b"first" * 99, "1_a_0.wav": b"second" * 99}
    digest = hashlib.sha256(b"".join(name.encode() + content for name, content in recordings.items()))
    monkeypatch.setattr(download, "SHA256", digest.hexdigest())
    write_archive(tmp_path / "digits.zip", recordings)
    return recordings


def test_only_the_recordings_are_unpacked(pinned, server, tmp_path):
    download.download_digits(f"{server}/digits.zip", tmp_path / "out")
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == pinned
    assert set(os.listdir(tmp_path)) == {"digits.zip", "out"}


def unknown_method(data):
    return re.sub(rb"(?s)(?<=PK\x01\x02.{6})..", b"\x63\0", data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-40],
        lambda data: data.replace(b"second", b"secund"),
        lambda _: b"<html>",
        unknown_method,
    ],
)
def test_a_corrupt_archive_leaves_nothing(pinned, server, tmp_path, damage):
    (tmp_path / "digits.zip").write_bytes(damage((tmp_path / "digits.zip").read_bytes()))
    with pytest.raises(AsrtkError, match="digits.zip: cannot be fetched"):
        download.download_digits(f"{server}/digits.zip", tmp_path / "out")
    assert os.listdir(tmp_path) == ["digits.zip"]


def test_a_sound_archive_of_other_recordings_is_refused(pinned, server, tmp_path):
    write_archive(tmp_path / "digits.zip", pinned | {"1_a_0.wav": b"another take"})
    with pytest.raises(AsrtkError, match="checksum is not that of the pinned commit"):
        download.download_digits(f"{server}/digits.zip", tmp_path / "out")
    assert os.listdir(tmp_path) == ["digits.zip"]
