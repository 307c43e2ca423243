"""Real recipes on the real corpora."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from outcomes import error_rate
from processes import slurm_answers
from tiny import Part

from asrtk.engines.opening import open_model

RECIPES = Path(__file__).parents[2] / "recipes"
TRAINING = """
source "$RECIPES/common/experiment.sh"
parse_recipe_args tiny "$@"
mkdir -p "$exp/data" "$exp/feats"
ln -s "$corpora/train" "$exp/data"
ln -s "$corpora/train.h5" "$exp/feats"
train train "$exp/model.h5" --init "$corpora/words.h5" --passes 1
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
    assert error_rate(asrtk, model, test, hyp, "--isolated", "--adaptation", tmp_path / "adapt.h5") <= 12


def test_training_on_slurm_gives_the_local_model(tiny, tmp_path):
    if not slurm_answers():
        pytest.skip("no Slurm answers at $SLURM_CONF; .ci/slurm starts one")
    for queue, shards in ("local", "1"), ("slurm", "2"):
        arguments = tiny.word_model.parent, "--exp", tmp_path / queue
        run("bash", "-euc", TRAINING, "tiny", *arguments, ASRTK_QUEUE=queue, ASRTK_SHARDS=shards)
    assert len(list((tmp_path / "slurm/log/model.passes").glob("0.sums.h5.*-of-2.log"))) == 2
    first, second = (
        open_model(tmp_path / name / "model.h5").mixtures.pools[0] for name in ("local", "slurm")
    )
    np.testing.assert_allclose(first.means, second.means, atol=1e-3)


def test_recipes_import_no_private_module():
    private = re.compile(r"(from|import) asrtk\.")
    scripts = [path for pattern in ("*.py", "*.sh") for path in RECIPES.rglob(pattern)]
    assert scripts and [path for path in scripts if private.search(path.read_text())] == []
