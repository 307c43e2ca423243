"""Files that Kaldi itself wrote."""

import json

import kaldiio
import numpy as np
import pytest
from foreign import comparisons, outside

from asrtk.engines.opening import open_model
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.kaldi.importing import import_kaldi
from asrtk.toolkits.kaldi.mdl import parse_model
from asrtk.toolkits.kaldi.tree import parse_tree, tree_bytes


@pytest.fixture(scope="module")
def samples(shared):
    return shared / "samples/kaldi"


@pytest.fixture(scope="module")
def digits(samples, asrtk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    for name, source in (("model", "digits"), ("train", "digits/train"), ("test", "digits/test")):
        asrtk("import", "kaldi", samples / source, folder / name)
    return folder


def test_the_likelihood_along_kaldis_alignments(samples, digits):
    likelihoods = comparisons.aligned_likelihoods(
        samples / "digits", open_model(digits / "model"), digits / "train"
    )
    assert likelihoods == pytest.approx([-81.164, -81.164], abs=0.01)


def test_decoding_is_about_as_good_as_kaldis_and_self_adaptation_is_better(tmp_path, asrtk, samples, digits):
    present, lines = (
        StoredCorpus(digits / "test").ids,
        (samples / "digits/test/text").read_text().splitlines(),
    )
    (tmp_path / "text").write_text("\n".join(line for line in lines if line.split()[0] in present))
    rates = []
    for options in ([], ["--self-adapt", "speaker"]):
        asrtk("decode", digits / "model", digits / "test", tmp_path / "hyp", "--jobs", 1, *options)
        rates.append(json.loads(asrtk("score", tmp_path / "text", tmp_path / "hyp", "--json").stdout)["wer"])
    assert rates[0] < 34.67 + 5 and rates[1] < 0.6 * rates[0]


def test_kaldi_hmm_gmm_agrees_with_our_likelihoods(samples, digits):
    pytest.importorskip("kaldi_hmm_gmm")
    assert (
        comparisons.likelihood_gap(open_model(digits / "model"), digits / "test", samples / "digits") < 1e-3
    )


@pytest.mark.parametrize("name", ["digits", "mfa_sat"])
def test_a_tree_reads_as_kaldi_reads_it_and_is_written_back_byte_for_byte(samples, name):
    pytest.importorskip("kaldi_hmm_gmm")
    path, mdl = samples / name / "tree", samples / name / "final.mdl"
    assert tree_bytes(parse_tree(path, path.read_bytes())) == path.read_bytes()
    units, tree = import_kaldi(mdl).units, outside.kaldi_tree(path)
    numbers = sorted(parse_model(mdl, mdl.read_bytes()).topologies)
    for phones in np.random.default_rng(0).integers(len(numbers), size=(500, 3)).tolist():
        states = units.states[units.contexts.unit(0, *phones)]
        for place, state in enumerate(states[states >= 0]):
            assert tree.compute([numbers[phone] for phone in phones], place) == (True, state)


def test_the_aligners_model_goes_out_as_it_came(tmp_path, asrtk, samples):
    asrtk("import", "kaldi", samples / "mfa_sat", tmp_path / "model")
    asrtk("export", "kaldi", tmp_path / "model", tmp_path / "out")
    model = open_model(tmp_path / "model")
    assert model.projection.matrix.shape == (40, 92) and model.canonical is not None
    assert comparisons.parameter_gap(model, import_kaldi(tmp_path / "out")) == 0


def test_the_speakers_mean_is_removed_as_by_apply_cmvn(tmp_path, asrtk, samples):
    asrtk("import", "kaldi", samples / "fmllr/mfccs.ark", tmp_path / "f", "--normalisation", "speaker")
    ((_, expected),) = kaldiio.load_ark(str(samples / "fmllr/final_features.ark"))
    np.testing.assert_allclose(StoredCorpus(tmp_path / "f").speech(0).frames[:, :13], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["feats.ark", "feats_compressed.ark", "feats_ascii.ark"])
def test_archives_read_as_kaldiio_reads_them(tmp_path, asrtk, samples, name):
    asrtk("import", "kaldi", samples / "ark" / name, tmp_path / "f")
    corpus = StoredCorpus(tmp_path / "f")
    statics = {name: corpus.statics(index) for index, name in enumerate(corpus.ids)}
    np.testing.assert_equal(statics, dict(kaldiio.load_ark(str(samples / "ark" / name))))
