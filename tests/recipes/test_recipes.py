"""Real recipes on the real corpora."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from outcomes import error_rate, lines_by_id
from processes import slurm_answers
from tiny import Part

RECIPES = Path(__file__).parents[2] / "recipes"
AN4 = """
source "$RECIPES/common/experiment.sh"
parse_recipe_args an4 "$@"
model=$exp/mono.h5 search=(--lm "$exp/data/an4/lm.arpa")
prepare an4
features an4/test
train an4/test "$model" --lexicon "$exp/data/an4/lexicon.txt" --context mono
statistics an4/test pass --pool
step "$exp/pass.h5" asrtk update-hmm "$model" "$exp/pass.stats.h5" "$exp/pass.h5"
model=$exp/pass.h5
decode an4/test test
"""


def run(*command, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "RECIPES": str(RECIPES)} | variables
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_digits_reach_their_figures(asrtk, shared, tmp_path):
    run(RECIPES / "digits/run.sh", shared / "corpora", "--exp", tmp_path, "--stop-stage", 1)
    data, model, hyp = tmp_path / "data/digits", tmp_path / "model.h5", tmp_path / "hyp"
    test = Part(data / "test", data / "test/text", tmp_path / "feats/digits/test.h5", {})
    assert error_rate(asrtk, model, test, hyp, "--isolated") <= 28
    asrtk("adapt", model, data / "adapt_10_0", tmp_path / "adapt.h5")
    assert error_rate(asrtk, model, test, hyp, "--isolated", "--adaptation", tmp_path / "adapt.h5") <= 6
    asrtk("adapt", model, data / "adapt_100_0", tmp_path / "adapt.h5", "--unsupervised", "--isolated")
    assert error_rate(asrtk, model, test, hyp, "--isolated", "--adaptation", tmp_path / "adapt.h5") <= 20


def test_four_shards_on_slurm_give_the_local_result(shared, tmp_path):
    if not slurm_answers():
        pytest.skip("no Slurm answers at $SLURM_CONF; .ci/slurm starts one")
    for queue, shards in ("local", "1"), ("slurm", "4"):
        run(
            "bash",
            "-euc",
            AN4,
            "an4",
            shared / "corpora",
            "--exp",
            tmp_path / queue,
            ASRTK_QUEUE=queue,
            ASRTK_SHARDS=shards,
        )
    assert len(list((tmp_path / "slurm/log").glob("test.hyp.*-of-4.log"))) == 4
    assert lines_by_id(tmp_path / "slurm/test.hyp") == lines_by_id(tmp_path / "local/test.hyp")


def test_recipes_import_no_private_module():
    private = re.compile(r"(from|import) asrtk\.")
    scripts = [path for pattern in ("*.py", "*.sh") for path in RECIPES.rglob(pattern)]
    assert scripts and [path for path in scripts if private.search(path.read_text())] == []
