"""Files of every released format version still open, whole, and give the results stored with them.

Never remake a released version's folder. For a new version, run this file with tests/support on PYTHONPATH.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from outcomes import facts

from asrtk.adaptation.steps import CepstralMap, SearchWeights, Terms, WeightChanges
from asrtk.base.kinds import STORED as STORED_KINDS
from asrtk.engines.opening import open_model
from asrtk.language.writing import Writing
from asrtk.store.checkpoint import read_checkpoint
from asrtk.store.hdf5 import FORMAT_VERSION, Reader
from asrtk.store.speaker_files import AdaptationFile

STORED = Path(__file__).parents[1] / "stored"
VERSIONS = sorted(STORED.glob("v*"))
# Model, then adaptation. Between them they hold every part of a model and every kind of step.
SYSTEMS = [
    ("model", None),
    ("model", "adaptation"),
    ("model", "constrained"),
    ("model", "mapped"),
    ("sat", None),
    ("hybrid", None),
    ("hybrid", "layers"),
]
OTHER_STEPS = [
    WeightChanges(
        {"norm.bias": np.arange(4, dtype="f2")},
        {"fc": [np.ones((3, 1), "f2"), np.eye(1, 4, dtype="f2")]},
        50.0,
    ),
    Terms(["Oona"], {"Oona": ["UW N AH"]}),
    SearchWeights(12.0, 3.0),
    Terms(
        ["Oona"], {}, {"owner": "Oona"}, Writing(bytes.fromhex("789c734eccc951f0cfcf4bd4030012a60358")), 0.5
    ),
]


def best_sentences(run, folder, scratch, model, adaptation):
    options = ["--adaptation", folder / f"{adaptation}.h5"] if adaptation else []
    run(
        "decode",
        folder / f"{model}.h5",
        folder / "features.h5",
        scratch / "hyp",
        "--nbest-list",
        scratch / "best",
        "--nbest",
        1,
        *options,
    )
    return [line.split() for line in (scratch / "best").read_text().splitlines()]


def test_the_current_version_has_a_file_of_each_kind(asrtk):
    kinds = {Reader(path, None, {}).kind for path in (STORED / f"v{FORMAT_VERSION}").glob("*.h5")}
    assert kinds == set(STORED_KINDS)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
@pytest.mark.parametrize(("model", "adaptation"), SYSTEMS)
def test_stored_systems_decode_as_they_did(asrtk, folder, tmp_path, model, adaptation):
    expected = json.loads((folder / "expected.json").read_text())[f"{model} {adaptation}"]
    sentences = best_sentences(asrtk, folder, tmp_path, model, adaptation)
    assert [row[:1] + row[3:] for row in sentences] == [row[:1] + row[3:] for row in expected]
    np.testing.assert_allclose(
        [float(row[2]) for row in sentences], [float(row[2]) for row in expected], atol=0.5
    )


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_statistics_and_aids_still_serve(asrtk, folder, tmp_path):
    paths = folder / "model.h5", folder / "statistics.h5", tmp_path / "out.h5"
    for options in (
        ("--tree", folder / "tree.h5"),
        ("--eigenspace", folder / "eigenspace.h5"),
        ("--constrained",),
    ):
        assert "adapted to 3 speakers" in asrtk("adapt-mllr", *paths, *options).stderr
    assert facts(asrtk, folder / "model.h5")["eigenspace_speakers"] == 4
    checkpoint = folder / "checkpoint.h5"
    assert read_checkpoint(checkpoint, Reader(checkpoint, None, {}).settings["run"]).epoch == 1


@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
def test_stored_trainings_go_on_and_other_steps_keep_their_values(asrtk, folder, tmp_path):
    asrtk("advance-hmm", folder / "progress.h5", folder / "sums.h5", tmp_path / "next.h5")
    assert (
        facts(asrtk, tmp_path / "next.h5")["passes_left"]
        == facts(asrtk, folder / "progress.h5")["passes_left"] - 1
    )
    chain = AdaptationFile(folder / "other_steps.h5")["me"]
    expected = OTHER_STEPS[:3] if folder.name == "v2" else OTHER_STEPS
    np.testing.assert_equal(list(map(vars, chain)), list(map(vars, expected)))


def make_mapped(folder):
    """Speech at the model's own rate never calls for a cepstral map, so this one is made up."""
    chains = [("all", [CepstralMap(np.eye(4) + 0.05 * np.eye(4, k=1))])]
    fingerprint = open_model(folder / "model.h5").fingerprint
    AdaptationFile.save(folder / "mapped.h5", chains, fingerprint, {}, for_anyone=True)


def make(folder, scratch):
    """From synthetic speech, with few cepstra so that the files are small."""
    from tiny import Tiny

    from asrtk.cli import train_ann
    from asrtk.workflows import train_ann as training

    def run(*args):
        subprocess.run([sys.executable, "-m", "asrtk", *map(str, args)], check=True)

    def path_of(name):
        return folder / f"{name}.h5"

    folder.mkdir(parents=True)
    tiny, train = Tiny(scratch, run), scratch / "small.h5"
    run("extract-mfcc", tiny.train.data, train, "--coefficients", 4)
    for name, options in ("model", ["--eigenspace"]), ("sat", ["--sat", "--lda"]):
        run(
            "train-hmm",
            train,
            tiny.train.text,
            path_of(name),
            "--lexicon",
            tiny.lexicon,
            "--gaussians",
            90,
            *options,
        )
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (tiny.adapt.data / name).read_text().splitlines(keepends=True)
        (tiny.adapt.data / name).write_text("".join(line for line in lines if "-string00" in line.split()[0]))
    (tiny.adapt.data / "spk2utt").unlink(missing_ok=True)
    run("extract-mfcc", tiny.adapt.data, path_of("features"), "--like", path_of("model"))
    run("build-tree", path_of("model"), path_of("tree"))
    run("accumulate-stats", path_of("model"), path_of("features"), tiny.adapt.text, path_of("statistics"))
    run("build-eigenspace", path_of("model"), path_of("statistics"), path_of("eigenspace"))
    run("adapt-mllr", path_of("model"), path_of("statistics"), path_of("constrained"), "--constrained")
    run("adapt-mllr", path_of("model"), path_of("statistics"), scratch / "mllr.h5")
    run(
        "adapt-smap",
        path_of("model"),
        path_of("statistics"),
        path_of("adaptation"),
        "--adaptation",
        scratch / "mllr.h5",
        "--weights",
    )
    make_mapped(folder)
    AdaptationFile.save(path_of("other_steps"), [("me", OTHER_STEPS)], "", {})
    run("plan-hmm", path_of("features"), tiny.adapt.text, path_of("progress"), "--init", path_of("model"))
    run("accumulate-hmm", path_of("progress"), path_of("progress"), path_of("features"), path_of("sums"))
    save = training.save_checkpoint
    training.save_checkpoint = lambda _, state, identity: (
        state.epoch == 1 and save(path_of("checkpoint"), state, identity)
    )
    network = "--hidden-layers", 1, "--width", 16, "--window", 1
    train_ann.run.main(
        list(map(str, [path_of("model"), train, tiny.train.text, path_of("hybrid"), *network])),
        standalone_mode=False,
    )
    run("adapt-ann", path_of("hybrid"), path_of("features"), tiny.adapt.text, path_of("layers"))
    results = {f"{m} {a}": best_sentences(run, folder, scratch, m, a) for m, a in SYSTEMS}
    (folder / "expected.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        make(STORED / f"v{FORMAT_VERSION}", Path(name))
