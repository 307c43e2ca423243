"""The commands in the order that a user runs them, on synthetic speech."""

import json
import shlex
import subprocess
import sys

import pytest
from calls import CALLS, WRITERS, arguments, contents, older_output

from asrtk.cli.main import COMMANDS, program


@pytest.fixture
def wer(asrtk, tiny, tmp_path):
    def measure(model, *flags, speaker=None):
        asrtk("decode", model, tiny.test.feats, tmp_path / "hyp", *flags)
        scores = json.loads(asrtk("score", tiny.test.data, tmp_path / "hyp", "--json").stdout)
        return (scores["speakers"][speaker] if speaker else scores)["wer"]

    return measure


@pytest.fixture
def info(asrtk):
    return lambda path: json.loads(asrtk("info", path, "--json").stdout)


@pytest.mark.parametrize("name", ["word_model", "phone_model"])
def test_each_method_lowers_the_error_of_new_speakers(asrtk, tiny, tmp_path, wer, name):
    model, stats, tree = getattr(tiny, name), tmp_path / "stats.h5", tmp_path / "tree.h5"
    asrtk("build-tree", model, tree)
    asrtk("accumulate-stats", model, tiny.adapt.feats, tiny.adapt.text, stats)
    methods = {
        "smap": ["adapt-smap", model, stats, "--tree", tree],
        "mllr": ["adapt-mllr", model, stats, "--tree", tree],
        "fmllr": ["adapt-mllr", model, stats, "--constrained"],
        "chain": ["adapt-smap", model, stats, "--adaptation", tmp_path / "mllr"],
        "automatic": ["adapt", model, tiny.adapt.data, "--verbose"],
    }
    before = wer(model)
    for method, call in methods.items():
        assert "gain" in asrtk(*call, tmp_path / method).stderr
        assert wer(model, "--adaptation", tmp_path / method) < before, method


def test_hypotheses_and_confidences_feed_unsupervised_adaptation(asrtk, tiny, tmp_path, wer, info):
    model, feats = tiny.phone_model, tiny.adapt.feats
    hyp, conf, stats, adapt = (tmp_path / name for name in ("first", "conf", "stats", "adapt"))
    asrtk("decode", model, feats, hyp, "--lm", tiny.lm)
    asrtk("score-confidence", model, feats, hyp, conf, "--measure", "posterior", "--level", "word")
    asrtk("accumulate-stats", model, feats, hyp, stats, "--confidence", conf)
    asrtk("adapt-mllr", model, stats, adapt)
    frames = sum(speaker["frames"] for speaker in info(stats)["speakers"].values())
    assert 0.5 * info(feats)["frames"] < frames < info(feats)["frames"]
    assert wer(model, "--adaptation", adapt) < wer(model)


def test_features_a_data_directory_a_folder_and_a_file_decode_alike(asrtk, tiny):
    audio = tiny.test.audio("scot-string00")
    sources = (tiny.test.feats, tiny.test.data, audio.parent.parent)
    first, *others = (asrtk("decode", tiny.phone_model, source, "-").stdout for source in sources)
    assert others == [first, first] and len(first.splitlines()) == len(tiny.test.times)
    assert asrtk("decode", tiny.phone_model, audio, "-").stdout.split()[1:] == tiny.test.words(audio.stem)


@pytest.mark.parametrize("kind", ["smap", "fmllr", "layers"])
def test_an_adapted_model_serves_wherever_the_original_did(asrtk, tiny, tmp_path, kind):
    model, adaptation = (
        (tiny.hybrid, tiny.layers) if kind == "layers" else (tiny.phone_model, tiny.adaptation)
    )
    if kind == "fmllr":
        asrtk("adapt-mllr", model, tiny.stats, adaptation := tmp_path / "fmllr", "--constrained")
    adapted, data = tmp_path / "adapted.h5", (tiny.adapt.feats, tiny.adapt.text)
    asrtk("apply-adaptation", model, adaptation, adapted, "--speaker", "lancs")
    for command, *inputs in (["decode", tiny.test.feats], ["align", *data], ["score-confidence", *data]):
        on_the_fly = asrtk(command, model, *inputs, "-", "--adaptation", adaptation, "--speaker", "lancs")
        assert asrtk(command, adapted, *inputs, "-").stdout == on_the_fly.stdout
    asrtk("adapt", adapted, tiny.test.audio("lancs-word00").parent, tmp_path / "again")
    if kind != "layers":
        asrtk("accumulate-stats", adapted, *data, tmp_path / "stats")
        asrtk("update-hmm", adapted, tmp_path / "stats", tmp_path / "updated")
        assert "frames" in asrtk("adapt-mllr", adapted, tmp_path / "stats", tmp_path / "mllr").stderr


def test_applying_an_adaptation_needs_one_speaker(asrtk, tiny, tmp_path):
    call = ("apply-adaptation", tiny.phone_model, tiny.adaptation, tmp_path / "out")
    assert "3 speakers (carib, lancs, scot); choose one" in asrtk(*call, code=1).stderr
    assert "has no speaker m1" in asrtk(*call, "--speaker", "m1", code=1).stderr


def test_info_describes_every_kind(asrtk, tiny, info):
    model = info(tiny.phone_model)
    assert (model["kind"], model["words"], model["front_end"]["cepstra"]["sample_rate"]) == (
        "model",
        10,
        8000,
    )
    assert info(tiny.hybrid)["layers"][1:] == [32, model["states"]]
    feats, stats = info(tiny.adapt.feats), info(tiny.stats)
    assert (feats["utterances"], feats["speakers"]) == (len(tiny.adapt.times), 3)
    assert sum(speaker["frames"] for speaker in stats["speakers"].values()) == pytest.approx(
        feats["frames"], abs=0.5
    )
    assert info(tiny.adaptation)["speakers"]["scot"][0] == "tree_shifts"
    assert info(tiny.layers)["speakers"]["scot"] == ["network_layers"]
    assert info(tiny.tree)["nodes"][0] > 1 and info(tiny.eigenspace)["speakers"] == 4
    for path in (tiny.phone_model, tiny.stats, tiny.adaptation, tiny.tree, tiny.eigenspace):
        assert f"model_fingerprint: {model['model_fingerprint']}" in asrtk("info", path).stdout


@pytest.mark.parametrize("command", WRITERS)
def test_a_rerun_replaces_the_output_with_the_same_bytes(asrtk, tiny, tmp_path, command):
    out = older_output(command, tmp_path / "run")
    old, result = contents(out), asrtk(*arguments(tiny, command, out))
    new = contents(out.parent)
    asrtk(*arguments(tiny, command, out))
    assert list(new) == ["out"] and old != new["out"] and contents(out.parent) == new
    assert result.stderr and not result.stdout


def test_help_imports_no_numerical_library():
    call = [sys.executable, "-X", "importtime", "-m", "asrtk", "--help"]
    result = subprocess.run(call, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "h5py", "scipy"}
    assert all(name in result.stdout for name in CALLS)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example_that_parses(asrtk, command):
    examples = asrtk(command, "--help").stdout.partition("Example:\n")[2].strip().splitlines()
    assert examples
    for example in examples:
        words = shlex.split(example)
        assert words[:2] == ["asrtk", command]
        program.get_command(None, command).make_context(command, words[2:])


def test_a_misspelt_command_gets_the_nearest(asrtk):
    assert "Did you mean 'adapt-mllr'?" in asrtk("adapt-mlr", code=2).stderr
