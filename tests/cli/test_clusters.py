"""Jobs and shards change no result, and `merge` takes only the whole of one run."""

import dataclasses
import fcntl
import json
import os
import re
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest
from calls import arguments
from processes import Command

from asrtk.base.atomic import atomic_file
from asrtk.base.batch import granted_cores
from asrtk.store.features import StoredCorpus
from asrtk.store.hdf5 import Reader, is_hdf5
from asrtk.store.model_file import read_model
from asrtk.store.speaker_files import AdaptationFile, StatsFile

SHARDED = [
    "extract-mfcc",
    "align",
    "score-confidence",
    "accumulate-stats",
    "accumulate-stats --pool",
    "adapt-smap",
    "adapt-mllr",
    "adapt-ann",
    "adapt",
    "adapt --group",
    "decode",
    "decode --self-adapt online",
]


def result_in(path):
    if not is_hdf5(path):
        return path.read_text()
    kind = Reader(path, None, {}).kind
    if kind == "model":
        return read_model(path).emission
    if kind == "features":
        corpus = StoredCorpus(path)
        return [[corpus.extracted(index), corpus.statistics(index)] for index in range(len(corpus))]
    file = (StatsFile if kind == "statistics" else AdaptationFile)(path)
    return [file.for_anyone, file.names_speakers, *([name, file[name]] for name in file.speakers)]


def assert_same(ours, theirs, tolerance=1e-9):
    if dataclasses.is_dataclass(ours):
        ours, theirs = (
            [getattr(record, f.name) for f in dataclasses.fields(record)] for record in (ours, theirs)
        )
    if isinstance(ours, list | tuple):
        for item, other in zip(ours, theirs, strict=True):
            assert_same(item, other, tolerance)
    elif isinstance(ours, np.ndarray | float):
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)
    else:
        assert ours == theirs


@pytest.fixture
def shards(asrtk, tmp_path):
    def run(call, count, name="part"):
        paths = [tmp_path / f"{name}.{index}" for index in range(1, count + 1)]
        for index, path in enumerate(paths, 1):
            asrtk(*call, path, "--shard", f"{index}/{count}")
        return paths

    return run


def call_of(tiny, line):
    command, *flags = line.split()
    return [*arguments(tiny, command, None)[:-1], *flags]


@pytest.mark.parametrize("line", SHARDED)
def test_any_count_of_jobs_or_shards_gives_the_same_result(asrtk, tiny, shards, tmp_path, line):
    call, out = call_of(tiny, line), tmp_path / "out"
    asrtk(*call, out, "--jobs", 1)
    whole = result_in(out)
    asrtk(*call, out, "--jobs", 5)
    assert_same(result_in(out), whole, tolerance=0)
    # Four shards cut through the three speakers, or leave one shard without any.
    for count in (1, 4):
        asrtk("merge", *reversed(shards(call, count)), out)
        assert_same(result_in(out), whole)


@pytest.mark.parametrize("command", ["train-hmm", "train-ann"])
def test_any_count_of_jobs_trains_the_same_model(asrtk, tiny, tmp_path, command):
    for jobs in (1, 5):
        asrtk(*call_of(tiny, command), tmp_path / f"{jobs}", "--jobs", jobs)
    assert_same(result_in(tmp_path / "1"), result_in(tmp_path / "5"))


@pytest.mark.parametrize(
    "command", ["extract-mfcc", "align", "score-confidence", "accumulate-stats", "decode"]
)
def test_more_shards_than_utterances(asrtk, tiny, shards, tmp_path, command):
    audio = tiny.adapt.audio("scot-string00")
    inputs = {"extract-mfcc": [audio], "decode": [tiny.phone_model, audio]}
    call = [command, *inputs.get(command, [tiny.phone_model, audio, tiny.adapt.text])]
    asrtk(*call, tmp_path / "whole")
    asrtk("merge", *shards(call, 3), tmp_path / "merged")
    assert_same(result_in(tmp_path / "merged"), result_in(tmp_path / "whole"))


def test_every_output_of_decode_merges_and_only_with_its_like(asrtk, tiny, tmp_path):
    names = ("ctm", "confidence", "nbest-list", "save-adaptation")
    for part, shard in {"whole": [], "1": ["--shard", "1/2"], "2": ["--shard", "2/2"]}.items():
        flags = [word for name in names for word in (f"--{name}", tmp_path / f"{name}.{part}")]
        asrtk(*call_of(tiny, "decode --self-adapt speaker"), tmp_path / f"hyp.{part}", *flags, *shard)
    for name in names:
        asrtk("merge", tmp_path / f"{name}.1", tmp_path / f"{name}.2", tmp_path / name)
        assert_same(result_in(tmp_path / name), result_in(tmp_path / f"{name}.whole"))
    assert "another run" in asrtk("merge", tmp_path / "hyp.1", tmp_path / "ctm.2", "-", code=1).stderr


@pytest.mark.parametrize("shard", ["", "/4", "0/4", "5/4", "-1/4", "2", "1/0", "one/4", "²/4"])
def test_a_bad_shard_index_is_a_wrong_call_that_states_the_range(asrtk, tiny, tmp_path, shard):
    message = asrtk(*call_of(tiny, "decode"), tmp_path / "out", f"--shard={shard}", code=2).stderr
    assert f"from 1 to {4 if shard.endswith('/4') else 'N'}" in message


@pytest.mark.parametrize(
    ("command", "change"),
    [
        ("extract-mfcc", None),
        ("accumulate-stats", "--silence-weight=0.5"),
        ("adapt-smap", "--tau=7"),
        ("decode", "--beam=99"),
    ],
)
def test_merge_names_a_missing_repeated_or_foreign_shard(asrtk, tiny, shards, tmp_path, command, change):
    call, out = call_of(tiny, command), tmp_path / "out"
    one, two, three = shards(call, 3)
    foreign = shards([*call, change] if change else [command, tiny.test.data], 3, "foreign")[1]
    of_two = shards(call, 2, "half")[1]
    asrtk(*call, whole := tmp_path / "whole")
    faults = {
        "missing shard 2/3": [one, three],
        f"{tmp_path / 'gone'}: no such file": [one, tmp_path / "gone", three],
        f"{one} repeats shard 1/3": [one, one, three],
        f"{foreign} is from another run than {one}": [one, foreign, three],
        f"{of_two} is from another run than {one}": [one, of_two],
        f"{whole} is not a shard": [one, two, three, whole],
        f"{whole} repeats ": [whole, whole],
    }
    out.write_bytes(old := whole.read_bytes())
    for message, paths in faults.items():
        assert message in asrtk("merge", *paths, out, code=1).stderr
    assert "missing shard 3/3" in asrtk("merge", one, two, three, code=1).stderr  # the output was forgotten
    assert out.read_bytes() == old


def test_merge_refuses_a_cut_off_text_shard_and_tables_among_lines(asrtk, tiny, shards):
    one, two = shards(call_of(tiny, "decode"), 2)
    two.write_text(two.read_text()[:50])
    assert f"{two} is not a shard" in asrtk("merge", one, two, "-", code=1).stderr
    assert "other columns" in asrtk("merge", tiny.train.text, tiny.conf, "-", code=1).stderr


def test_shards_that_are_all_empty_do_not_merge(asrtk, tiny, shards, tmp_path):
    (tmp_path / "text").write_text("".join(f"{name} uno\n" for name in tiny.adapt.times))
    for command in ("align", "accumulate-stats"):
        paths = shards([command, tiny.phone_model, tiny.adapt.feats, tmp_path / "text"], 2)
        assert "all empty" in asrtk("merge", *paths, tmp_path / "out", code=1).stderr


def test_merge_opens_more_shards_than_the_soft_limit_on_files(tiny, shards, tmp_path):
    paths = shards(["extract-mfcc", tiny.adapt.audio("scot-word00")], 45)
    limits = {resource.RLIMIT_NOFILE: (40, resource.getrlimit(resource.RLIMIT_NOFILE)[1])}
    code, stderr = Command("merge", *paths, tmp_path / "out", limits=limits).wait()
    assert code == 0 and "from 45 files: 1 utterance" in stderr


def test_training_by_accumulate_merge_and_update(asrtk, tiny, shards, tmp_path):
    model, likelihoods = tiny.phone_model, []
    for step in range(3):
        call = ["accumulate-stats", model, tiny.adapt.feats, tiny.adapt.text]
        asrtk("merge", *shards([*call, "--pool"], 2), tmp_path / "merged")
        asrtk(*call, tmp_path / "whole", "--pool")
        asrtk("update-hmm", model, tmp_path / "whole", tmp_path / "local")
        log = asrtk("update-hmm", model, tmp_path / "merged", model := tmp_path / f"model{step}").stderr
        assert_same(result_in(model), result_in(tmp_path / "local"), tolerance=1e-5)
        likelihoods.append(float(re.search(r"log-likelihood (\S+)", log)[1]))
    assert likelihoods[0] < likelihoods[1] < likelihoods[2]
    asrtk("accumulate-stats", model, tiny.train.feats, tiny.train.text, tmp_path / "stats", "--pool")
    asrtk("update-hmm", model, tmp_path / "stats", tmp_path / "split", "--gaussians", 150)
    assert len(result_in(model).pools[0]) < len(result_in(tmp_path / "split").pools[0]) <= 150


def test_a_rerun_after_editing_the_audio_recomputes(asrtk, tiny, shards, tmp_path):
    folder = shutil.copytree(tiny.adapt.audio("scot-word00").parent, tmp_path / "audio")
    before = shards(["extract-mfcc", folder], 2, "before")
    asrtk("extract-mfcc", folder, tmp_path / "out")
    frames = json.loads(asrtk("info", tmp_path / "out", "--json").stdout)["frames"]
    shutil.copy(folder / "scot-string00.wav", folder / "scot-word00.wav")
    asrtk("extract-mfcc", folder, tmp_path / "out")
    assert json.loads(asrtk("info", tmp_path / "out", "--json").stdout)["frames"] > frames
    after = shards(["extract-mfcc", folder], 2, "after")
    assert "another run" in asrtk("merge", after[0], before[1], tmp_path / "out", code=1).stderr


def test_many_jobs_read_locked_files_and_write_one_name(asrtk, tiny, tmp_path):
    model, out = shutil.copy(tiny.phone_model, tmp_path / "model"), tmp_path / "shared" / "out"
    call = ["accumulate-stats", model, tiny.adapt.feats, tiny.adapt.text, out]
    asrtk(*call)
    whole = out.read_bytes()
    with model.open() as read, out.open() as written:
        for file in (read, written):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        running = [Command(*call) for _ in range(4)]
        assert [command.wait()[0] for command in running] == [0] * 4
    assert out.read_bytes() == whole and os.listdir(out.parent) == ["out"]


def test_jobs_with_one_process_id_use_different_temporary_names(tmp_path):
    with atomic_file(tmp_path / "out", None) as first, atomic_file(tmp_path / "out", None) as second:
        first.write_text("first")
        second.write_text("second")
    assert (tmp_path / "out").read_text() == "first"


def test_workers_follow_the_cores_granted(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(128)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert granted_cores() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "128")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {7})
    assert granted_cores() == 1


COUNT_THREADS = """
import atexit, threading, threadpoolctl
started, start = [], threading.Thread.start
threading.Thread.start = lambda thread: (started.append(thread), start(thread))
atexit.register(lambda: print(len(started), max(p["num_threads"] for p in threadpoolctl.threadpool_info())))
from asrtk.cli.main import main
main()
"""


def test_one_granted_core_runs_no_worker_and_one_blas_thread(tiny, tmp_path):
    environment = os.environ | {"SLURM_CPUS_PER_TASK": "1", "OPENBLAS_NUM_THREADS": "64"}
    call = [sys.executable, "-c", COUNT_THREADS, *arguments(tiny, "decode", tmp_path / "out")]
    assert subprocess.check_output(call, env=environment, text=True).split() == ["0", "1"]
