"""The recipes' launcher, driven with a fake asrtk, on this machine and on Slurm."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from processes import slurm_answers

LIB = Path(__file__).resolve().parents[2] / "recipes" / "common" / "lib.sh"
FAKE_ASRTK = r"""#!/usr/bin/env bash
case $1 in
    --version) cat version ;;
    merge) echo merge >>calls; cat "${@:2:$#-2}" >"${!#}" ;;
    echo) printf '%s\n' "${@:2}" ;;
    hang) sleep 600 & echo $$ $! >>pids; wait ;;
    copy)
        part=${5:-whole}
        echo "$part" >>calls
        if [[ -e break_${part%/*} ]]; then echo "cannot do $part" >&2; exit 1; fi
        echo "$part $(cat "$2" 2>/dev/null)" >"$3"
        echo "${SLURM_JOB_ID:-}" >job ;;
esac
"""
STEP = 'step "$exp/out" asrtk copy in "$exp/out"'
SHARDED = 'sharded "$exp/out" asrtk copy in "$exp/out"'


class Recipe:
    def __init__(self, folder, queue):
        self.folder, self.queue, self.out = folder, queue, folder / "exp/toy/out"
        (folder / "bin").mkdir(parents=True)
        (folder / "bin/asrtk").write_text(FAKE_ASRTK)
        (folder / "bin/asrtk").chmod(0o755)
        (folder / "bin/python3").symlink_to(sys.executable)
        (folder / "version").write_text("1")
        (folder / "in").write_text("a")
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("ASRTK_", "SLURM_JOB"))} | {
            "PATH": f"{folder / 'bin'}:{os.environ['PATH']}",
            "LIB": str(LIB),
            "ASRTK_QUEUE": queue,
            "ASRTK_SHARDS": "3",
            "ASRTK_CORPORA": str(folder),
        }

    def start(self, body, *args, **env):
        head = '#!/bin/bash\n# A toy.\nset -euo pipefail\nsource "$LIB"\nparse_recipe_args toy "$@"\n'
        (self.folder / "run.sh").write_text(f"{head}{body}\n")
        return subprocess.Popen(
            ["bash", "run.sh", *args],
            cwd=self.folder,
            env=self.env | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # A shell cannot trap a signal that was ignored at its start, as under `pytest &`.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def run(self, body, *args, status=0, **env):
        """Run a recipe, and return the calls of asrtk that it made."""
        calls = self.folder / "calls"
        calls.write_text("")
        process = self.start(body, *args, **env)
        self.stdout, self.stderr = process.communicate(timeout=300)
        assert process.returncode == status, self.stderr
        return sorted(calls.read_text().split())


@pytest.fixture(params=["local", "slurm"])
def recipe(request, tmp_path):
    if request.param == "slurm" and not slurm_answers():
        pytest.skip("no Slurm answers at $SLURM_CONF; .ci/slurm starts one")
    return Recipe(tmp_path / 'it\'s "my" $(touch injected) 100%a', request.param)


def test_step_reruns_only_when_something_changed(recipe):
    assert recipe.run(STEP) == ["whole"]
    assert bool((recipe.folder / "job").read_text().strip()) == (recipe.queue == "slurm")
    assert (recipe.folder / "exp/toy/log/out.log").is_file()
    assert recipe.run(STEP) == []
    for changed in (recipe.folder / "in", recipe.folder / "version", recipe.out):
        changed.write_text("b")
        assert recipe.run(STEP) == ["whole"]
    assert recipe.run(f"{STEP} --flag") == ["whole"]
    assert recipe.out.read_text() == "whole b\n"


def test_a_folder_named_like_the_program_is_no_input(recipe):
    (recipe.folder / "asrtk").mkdir()
    assert recipe.run(STEP) == ["whole"]
    (recipe.folder / "asrtk/cache").write_text("new")
    assert recipe.run(STEP) == []


def test_step_sees_the_audio_of_a_data_directory(recipe):
    audio, data = recipe.folder / "a b.wav", recipe.folder / "in"
    data.unlink()
    data.mkdir()
    (data / "wav.scp").write_text(f"a {audio}\n")
    audio.write_text("one")
    assert recipe.run(STEP) == ["whole"]
    assert recipe.run(STEP) == []
    audio.write_text("another")
    assert recipe.run(STEP) == ["whole"]


def test_a_subset_taken_again_outdates_nothing(tmp_path):
    recipe, data = Recipe(tmp_path, "local"), tmp_path / "exp/toy/data/all"
    data.mkdir(parents=True)
    for name in ("wav.scp", "text", "utt2spk"):
        (data / name).write_text("a1 a\nb1 b\n")
    body = 'subset all some "s == $KEPT"; step "$exp/out" asrtk copy "$exp/data/some" "$exp/out"'
    library = str(LIB.with_name("experiment.sh"))
    assert [recipe.run(body, LIB=library, KEPT=kept) for kept in "112"] == [["whole"], [], ["whole"]]
    assert (data.parent / "some/text").read_text() == "b1 b\n"


def test_step_that_reads_the_experiment_does_not_outdate_itself(recipe):
    body = 'step "$exp/out" asrtk copy "$exp" "$exp/out"'
    assert recipe.run(body) == ["whole"]
    assert recipe.run(body) == []


def test_failure_shows_the_log_and_stops_despite_an_old_output(recipe):
    recipe.out.parent.mkdir(parents=True)
    recipe.out.write_text("old")
    (recipe.folder / "break_whole").touch()
    recipe.run(f"set +e; {STEP}; echo carried on", status=1)
    assert "cannot do whole" in recipe.stderr
    assert recipe.stdout == ""


def test_command_that_writes_nothing_fails(recipe):
    recipe.run('step "$exp/out" true', status=1)
    assert "did not write" in recipe.stderr


def test_arguments_stay_text(recipe):
    word = "a 'b' \"c\" $(touch injected) `touch injected` * \\ é\nd"
    recipe.run('step --stdout "$exp/out" asrtk echo "$WORD" ""', WORD=word)
    assert recipe.out.read_text() == f"{word}\n\n"
    assert not list(recipe.folder.parent.rglob("injected"))


def test_rerun_redoes_only_the_failed_shard(recipe):
    (recipe.folder / "break_2").touch()
    assert recipe.run(SHARDED, status=1) == ["1/3", "2/3", "3/3"]
    assert "cannot do 2/3" in recipe.stderr and "1-of-3" not in recipe.stderr
    (recipe.folder / "break_2").unlink()
    assert recipe.run(SHARDED) == ["2/3", "merge"]
    assert recipe.out.read_text() == "1/3 a\n2/3 a\n3/3 a\n"
    assert recipe.run(SHARDED) == []
    recipe.out.unlink()
    assert recipe.run(SHARDED) == ["merge"]
    (recipe.folder / "in").write_text("b")
    assert recipe.run(SHARDED) == ["1/3", "2/3", "3/3", "merge"]


def test_a_queue_that_succeeds_without_running_leaves_nothing_stale(tmp_path):
    """So does sbatch, for a job that is cancelled while it waits."""
    recipe = Recipe(tmp_path, "local")
    recipe.run(SHARDED)
    for name in ("sbatch", "scontrol"):
        (tmp_path / "bin" / name).symlink_to(shutil.which("true"))
    (tmp_path / "in").write_text("b")
    assert recipe.run(SHARDED, status=1, ASRTK_QUEUE="slurm", ASRTK_FILE_DELAY="0") == []
    assert "did not finish" in recipe.stderr
    assert recipe.run(SHARDED) == ["1/3", "2/3", "3/3", "merge"]


@pytest.mark.parametrize("recipe", ["slurm"], indirect=True)
def test_more_shards_than_an_array_may_have(recipe):
    assert len(recipe.run(SHARDED, ASRTK_SHARDS="6")) == 7  # .ci/slurm allows five
    assert recipe.out.read_text() == "".join(f"{shard}/6 a\n" for shard in range(1, 7))


def test_one_shard_needs_no_merge(recipe):
    assert recipe.run(SHARDED, ASRTK_SHARDS="1") == ["whole"]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_leaves_no_processes(recipe, number):
    pids = recipe.folder / "pids"
    pids.touch()
    process = recipe.start('sharded "$exp/out" asrtk hang "$exp/out"')
    while not pids.read_text():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    process.send_signal(number)
    process.communicate(timeout=300)
    assert process.returncode == -number
    assert not [pid for pid in pids.read_text().split() if is_alive(pid)]


def test_stages_and_variables(recipe):
    body = 'for n in 1 2 3; do if stage $n "x"; then echo $n; fi; done; printf "%s\\n" "$exp" "$python"'
    recipe.run(body, "--stage", "2", "--stop-stage=2", "--exp", "else where")
    assert recipe.stdout.splitlines() == ["2", f"{recipe.folder}/else where", f"{recipe.folder}/bin/python3"]


def test_help_lists_the_stages(recipe):
    recipe.run('if stage 1 "Features"; then :; fi', "--help", ASRTK_CORPORA="")
    assert recipe.stdout.startswith("A toy.") and "1  Features" in recipe.stdout


@pytest.mark.parametrize(
    ("args", "env", "message"),
    [
        (["--stage", "x"], {}, "needs a number"),
        (["--fast"], {}, "unknown option"),
        ([], {"ASRTK_CORPORA": ""}, "corpus folder"),
        ([], {"ASRTK_QUEUE": "pbs"}, "local or slurm"),
        ([], {"ASRTK_SHARDS": "0"}, "1 or more"),
    ],
)
def test_wrong_calls(recipe, args, env, message):
    recipe.run("", *args, status=2, **env)
    assert message in recipe.stderr
