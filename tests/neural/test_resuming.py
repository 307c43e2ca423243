"""A stopped neural adaptation goes on from its checkpoint, and ends as an unbroken one does."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from networks import WHISPER, published, random_ctc, recordings

pytest.importorskip("torch")

from asrtk.base import batch  # noqa: E402
from asrtk.neural.training import Training  # noqa: E402
from asrtk.store import journal  # noqa: E402

ONE = "--jobs", 1


class Stop(BaseException):
    pass


@pytest.fixture(scope="module")
def ctc(tmp_path_factory):
    return random_ctc(tmp_path_factory.mktemp("ctc"))


@pytest.fixture
def speech(tmp_path):
    shutil.copytree(
        recordings(tmp_path / "all" / "a", ["we go", "you stay", "it is"]), tmp_path / "all" / "b"
    )
    return tmp_path / "all"


@pytest.fixture
def steps(monkeypatch):
    """Counts the steps of training, and stops at `stop_at`. Every result goes to the checkpoint at once."""

    class Steps:
        taken, stop_at = 0, None

    def counting(training, loss, share, step=Training._step):
        if Steps.taken == Steps.stop_at:
            Steps.stop_at = None
            raise Stop
        Steps.taken += 1
        return step(training, loss, share)

    monkeypatch.setattr(Training, "_step", counting)
    monkeypatch.setattr(journal, "_SECONDS_BETWEEN_PARTS", 0)
    monkeypatch.setattr(journal, "_MAX_WRITING_SHARE", float("inf"))
    return Steps


def stopped(asrtk, steps, call, after):
    steps.stop_at = steps.taken + after
    with pytest.raises(Stop):
        asrtk(*call)


@pytest.mark.parametrize(
    ("model", "command", "options"),
    [
        ("ctc", "adapt", ("--group", "--rounds", 2, "--no-screen")),
        ("whisper", "adapt", ("--rounds", 2, "--no-check")),
        ("ctc", "adapt-ann", ("--epochs", 1)),
        ("ctc", "adapt-ann", ("--epochs", 1, "--environment")),
    ],
)
def test_no_step_is_lost_or_repeated(asrtk, ctc, speech, steps, tmp_path, model, command, options):
    out = tmp_path / "out" / "me.h5"
    if model == "whisper":
        speech = speech / "a"
    call = (
        command,
        ctc if model == "ctc" else published(WHISPER),
        *[speech] * (1 + (command == "adapt-ann")),
        out,
        *options,
        *ONE,
    )
    asrtk(*call)
    unbroken, needed = out.read_bytes(), steps.taken
    out.unlink()
    for _ in range(2):
        stopped(asrtk, steps, call, needed // 3)
        assert os.listdir(out.parent) == ["me.h5.checkpoint"]
    assert "resuming from" in asrtk(*call).stderr
    assert out.read_bytes() == unbroken and steps.taken == 2 * needed
    assert os.listdir(out.parent) == ["me.h5"]


@pytest.mark.parametrize("change", ["option", "transcript", "audio", "damage"])
def test_a_checkpoint_that_does_not_fit_is_not_used(asrtk, ctc, speech, steps, tmp_path, change):
    call = ["adapt", ctc, speech / "a", tmp_path / "me.h5", "--no-check", "--rounds", 1, *ONE]
    stopped(asrtk, steps, call, 2)
    if change == "option":
        call.append("--no-screen")
    elif change == "transcript":
        (speech / "a" / "0.txt").write_text("we do")
    elif change == "audio":
        (take := speech / "a" / "0.wav").write_bytes(take.read_bytes()[:-2] + b"\1\1")
    else:
        for part in (tmp_path / "me.h5.checkpoint").iterdir():
            part.write_bytes(part.read_bytes()[:900])
    assert "starting afresh" in asrtk(*call).stderr and steps.taken == 2 + 3
    assert not (tmp_path / "me.h5.checkpoint").exists()


def test_each_stage_shows_and_a_blocked_checkpoint_costs_nothing(
    asrtk, ctc, speech, steps, tmp_path, monkeypatch
):
    monkeypatch.setattr(batch, "_SECONDS_BETWEEN_LOG_LINES", -1)
    (notes := tmp_path / "me.h5.checkpoint").write_text("mine")
    log = asrtk("adapt", ctc, speech / "a", tmp_path / "me.h5", "--rounds", 1, *ONE).stderr
    assert "on 3 utterances" in log and "preparing a: 1 of 3" in log and "screening: 1 of 3" in log
    assert log.count("without further checkpoints") == 1 and notes.read_text() == "mine"


def test_the_interrupt_says_how_to_go_on(tmp_path):
    program = """
import pathlib, signal, sys
from asrtk.cli.main import _stop
from asrtk.store import journal
journal._SECONDS_BETWEEN_PARTS = 0
with journal.resumable(pathlib.Path(sys.argv[1])):
    journal.remembered("step", lambda: 1)
    _stop(signal.SIGINT, None)
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "me.h5"], capture_output=True, text=True)
    assert done.returncode == -signal.SIGINT
    assert f"The same command goes on from {tmp_path}/me.h5.checkpoint" in done.stderr
    with journal.resumable(tmp_path / "me.h5"):
        assert journal.remembered("step", lambda: 2) == 1
