"""Files that HTK itself wrote."""

import re

import numpy as np
import pytest
from foreign import comparisons

from asrtk.toolkits.companions import Companions
from asrtk.toolkits.htk.exporting import export_htk
from asrtk.toolkits.htk.importing import import_htk


@pytest.fixture(scope="module")
def samples(shared):
    return shared / "samples/htk"


@pytest.mark.parametrize("run", comparisons.HCOPY_RUNS, ids=lambda run: run[0])
def test_cepstra_and_derivatives_match_hcopy(samples, run):
    assert comparisons.hcopy_gap(*(samples / name for name in run))[0] < 1e-3


@pytest.mark.parametrize("name", ["voxforge", "prosodylab"])
def test_a_model_goes_out_as_it_came_with_htks_own_constants(tmp_path, samples, name):
    (words := tmp_path / "words").write_text("PAUSE sil\n")
    export_htk(model := import_htk(samples / name, Companions(lexicon=words)), tmp_path / "out")
    assert comparisons.parameter_gap(model, import_htk(tmp_path / "out")) == 0
    ours, theirs = (
        sorted(map(float, re.findall(r"<GCONST> (\S+)", (folder / "hmmdefs").read_text())))
        for folder in (tmp_path / "out", samples / name)
    )
    assert len(ours) == model.mixtures.state_count
    np.testing.assert_allclose(ours, theirs, 1e-5)


def test_audio_and_hcopys_features_align_alike(tmp_path, asrtk, samples):
    folder, model = samples / "voxforge", tmp_path / "model"
    asrtk("import", "htk", folder, model, "--sample-rate", 16000)
    asrtk("import", "htk", folder / "sample25.mfc", feats := tmp_path / "f")
    for source, ctm in ((feats, "theirs"), (folder / "sample25.wav", "ours")):
        asrtk("align", model, source, folder / "words.mlf", tmp_path / ctm)
    ours, theirs = ((tmp_path / ctm).read_text().splitlines() for ctm in ("ours", "theirs"))
    assert ours == theirs and len(ours) == 3
    assert asrtk("decode", model, feats, "-").stdout == "sample25 COUPLE CRADLE CRUMBLE\n"
