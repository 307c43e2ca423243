"""Signals and full disks leave the old output whole, or the new one.

ASRTK_TEST_KILLS sets how many kills there are in all; `pytest -s` prints what became of them.
"""

import os
import random
import resource
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress

import pytest
from calls import WRITERS, arguments, contents, older_output
from processes import TIME_OUT, Command

KILLS_EACH = -(-int(os.environ.get("ASRTK_TEST_KILLS", 4 * len(WRITERS))) // len(WRITERS))
SIGNALS = (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)


def temporaries(out):
    return [name for name in os.listdir(out.parent) if name.endswith(".tmp")]


def await_writing(running, out):
    while running.process.is_alive() and not temporaries(out):
        time.sleep(0.0002)


@pytest.fixture(scope="module")
def outcomes():
    counts = Counter()
    yield counts
    print(f"\n{counts.total()} kills:", *(f"{n} {what}" for what, n in sorted(counts.items())), sep="\n  ")


@pytest.mark.parametrize("command", WRITERS)
def test_a_kill_at_any_moment_leaves_a_whole_output(tiny, tmp_path, outcomes, command):
    out, moments = older_output(command, tmp_path / "run"), random.Random(command)
    words, old = arguments(tiny, command, out), contents(out)
    running, started = Command(*words), time.monotonic()
    await_writing(running, out)
    writing = time.monotonic()
    assert running.wait()[0] == 0
    new, ended = contents(out), time.monotonic()
    for kill in range(KILLS_EACH):
        # Some commands write for a tiny part of their time, so two kills in three are aimed there.
        number, aimed = SIGNALS[kill % len(SIGNALS)], kill % 3 != 2
        delay = moments.uniform(0, ended - (writing if aimed else started))
        for _ in range(20):
            older_output(command, out.parent)
            running = Command(*words)
            if aimed:
                await_writing(running, out)
            time.sleep(delay)
            running.send(number)
            code, stderr = running.wait()
            assert code in (0, -number), stderr
            assert contents(out) in ([old, new] if code else [new])
            assert number == signal.SIGKILL or not temporaries(out)
            if code:
                left = "old output" if contents(out) == old else "new output"
                beside = ", beside a temporary file" if temporaries(out) else ""
                outcomes[f"{number.name}: {left}{beside}"] += 1
                break
            delay /= 2  # it had finished
    assert Command(*words).wait()[0] == 0 and contents(out) == new


def test_ctrl_c_is_not_lost_inside_hdf5(tiny, tmp_path):
    """Python drops an exception that a signal's handler raises within one of h5py's many callbacks."""
    moments = random.Random(0)
    for _ in range(25):
        out = older_output("merge", tmp_path / "run")
        running = Command(*arguments(tiny, "merge", out))
        await_writing(running, out)
        time.sleep(moments.uniform(0, 0.02))
        running.send(signal.SIGINT)
        code, stderr = running.wait()
        assert code in (0, -signal.SIGINT) and "Exception" not in stderr and not temporaries(out)


def assert_refused_for_space(code, stderr, out, old, cause):
    assert code == 1 and f"Error: {out}" in stderr and f"cannot be written: {cause}" in stderr, stderr
    assert contents(out) == old and not temporaries(out)


@pytest.mark.parametrize("command", WRITERS)
def test_a_limit_on_file_size_leaves_the_old_output(asrtk, tiny, tmp_path, command):
    out = tmp_path / "whole" / "out"
    asrtk(*arguments(tiny, command, out))
    size = max(path.stat().st_size for path in out.parent.rglob("*") if path.is_file())
    for limit in (random.Random(command).randrange(size), size - 1):
        out = older_output(command, tmp_path / "run")
        old = contents(out)
        running = Command(*arguments(tiny, command, out), limits={resource.RLIMIT_FSIZE: (limit, limit)})
        assert_refused_for_space(*running.wait(), out, old, "File too large")


@pytest.fixture(scope="module")
def small_disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    try:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", folder], check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.mark.parametrize("command", WRITERS)
def test_a_full_disk_leaves_the_old_output(tiny, small_disk, command):
    out = older_output(command, small_disk / "run")
    old, disk = contents(out), os.statvfs(small_disk)
    (out.parent / "filler").write_bytes(bytes(disk.f_bavail * disk.f_frsize))
    running = Command(*arguments(tiny, command, out))
    assert_refused_for_space(*running.wait(), out, old, "No space left on device")


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and "Z" not in state


def eventually(condition):
    deadline = time.monotonic() + TIME_OUT / 4
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


@pytest.fixture
def stuck(tiny, tmp_path):
    """Start extract-mfcc on a pipeline in wav.scp that never ends. The only processes it starts are these."""
    pid_file, pids = tmp_path / "pid", []
    (tmp_path / "wav.scp").write_text(f"a sh -c 'echo $$ >{pid_file}; exec sleep 600' | cat |\n")

    def start(jobs):
        out = older_output("extract-mfcc", tmp_path / "run")
        flags = ["--allow-commands", "--like", tiny.phone_model, "--jobs", jobs]
        running = Command("extract-mfcc", tmp_path, out, *flags)
        assert eventually(lambda: pid_file.exists() and pid_file.read_text().endswith("\n"))
        pids.append(int(pid_file.read_text()))
        return running, pids[0], out, contents(out)

    yield start
    for pid in filter(is_running, pids):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGKILL"])
def test_a_signal_ends_a_busy_command_and_all_its_processes(stuck, name, jobs):
    running, pid, out, old = stuck(jobs)
    running.send(signal.Signals[name])
    assert running.wait()[0] == -signal.Signals[name]
    assert eventually(lambda: not is_running(pid))
    assert contents(out) == old and (name == "SIGKILL" or not temporaries(out))


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="needs Linux's list of threads")
def test_a_signal_that_reaches_a_worker_thread_ends_the_command(stuck):
    running = stuck(2)[0]
    (worker, *_) = set(map(int, os.listdir(f"/proc/{running.process.pid}/task"))) - {running.process.pid}
    os.kill(worker, signal.SIGTERM)
    assert running.wait()[0] == -signal.SIGTERM


def test_a_killed_worker_is_an_error(stuck):
    running, pid, out, old = stuck(2)
    os.kill(pid, signal.SIGKILL)
    code, stderr = running.wait()
    assert code == 1 and "Error: " in stderr
    assert contents(out) == old and not temporaries(out)
