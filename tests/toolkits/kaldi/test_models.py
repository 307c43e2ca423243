"""A small Kaldi system in text form, written here, and what Kaldi's libraries make of our exports."""

import json
import shutil
from dataclasses import replace

import kaldiio
import numpy as np
import pytest
from foreign import (
    assert_damage_is_reported,
    assert_every_cut_is_refused,
    assert_every_method_adapts,
    assert_same_parameters,
    edit,
    imported,
    outside,
    random_chain,
    refusal,
    save_chains,
    scores_of,
    write_sound,
)
from scipy.special import logsumexp
from scipy.stats import norm
from toy import random_model

from asrtk.acoustic.units import INTERNAL, POSITION_SUFFIXES
from asrtk.adaptation.steps import apply_chain
from asrtk.engines.opening import open_model
from asrtk.store.model_file import save_model
from asrtk.toolkits.kaldi.exporting import export_kaldi
from asrtk.toolkits.kaldi.importing import import_kaldi
from asrtk.toolkits.kaldi.mdl import parse_model
from asrtk.toolkits.zipped import unzipped

TOPOLOGY = """<Topology>
<TopologyEntry>
<ForPhones> 2 3 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State>
</TopologyEntry>
<TopologyEntry>
<ForPhones> 1 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 <PdfClass> 1 <Transition> 0 0.25 <Transition> 1 0.25 <Transition> 2 0.5 </State>
<State> 2 </State>
</TopologyEntry>
</Topology>
"""
ARCS = {
    (1, 0, 0): [0.9, 0.1],
    (1, 1, 1): [0.2, 0.5, 0.3],
    (2, 0, 2): [0.6, 0.4],
    (2, 0, 3): [0.7, 0.3],
    (3, 0, 4): [0.8, 0.2],
}
# The phone a has a pdf of its own after b.
TREE = """ContextDependency 3 1 ToPdf TE 1 4 ( NULL TE -1 2 ( CE 0 CE 1 )
SE 0 [ 3 ]
{ CE 3 CE 2 }
CE 4 )
EndContextDependency
"""


def bracketed(values):
    return " [\n" + "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(values)) + " ]\n"


def gaussians(dimension=6, seed=0):
    """Weights, means and variances for each pdf."""
    random = np.random.default_rng(seed)
    return [
        (
            random.dirichlet([3] * n),
            random.normal(0, 3, (n, dimension)),
            random.uniform(9, 30, (n, dimension)),
        )
        for n in (1, 2, 3, 2, 1)
    ]


def model_text(pdfs):
    triples = "".join("{} {} {}\n".format(*triple) for triple in ARCS)
    logs = bracketed(np.log(np.concatenate([[1], *ARCS.values()])))
    text = f"<TransitionModel>\n{TOPOLOGY}<Triples> 5\n{triples}</Triples>\n<LogProbs>{logs}</LogProbs>\n"
    text += f"</TransitionModel>\n<DIMENSION> {pdfs[0][1].shape[1]} <NUMPDFS> 5 "
    for weights, means, variances in pdfs:
        text += f"<DiagGMM>\n<WEIGHTS>{bracketed(weights)}<MEANS_INVVARS>{bracketed(means / variances)}"
        text += f"<INV_VARS>{bracketed(1 / variances)}</DiagGMM>\n"
    return text


def write_system(folder, adaptive=False):
    """An adaptive system splices and projects, and has a second model for unadapted frames."""
    files = {
        "final.mdl": model_text(gaussians()),
        "tree": TREE,
        "phones.txt": "<eps> 0\nsil 1\na 2\nb 3\n#0 4\n",
        "mfcc.conf": "--num-ceps=2 # few\n--use-energy=false\n--sample-frequency=16000\n",
        "lexicon.txt": "ab a b\nba b a\n",
        "final.occs": bracketed([10, 20, 30, 40, 50]),
    }
    if adaptive:
        files["final.alimdl"] = model_text(gaussians(seed=1))
        files["final.mat"] = bracketed(np.random.default_rng(0).normal(0, 0.5, (6, 8)))
        files["splice_opts"] = "--left-context=2 --right-context=1\n"
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write_system(tmp_path / "system")


@pytest.fixture
def adaptive(tmp_path):
    return write_system(tmp_path / "system", adaptive=True)


def expected_scores(pdfs, frames):
    columns = [
        logsumexp(norm.logpdf(frames[:, None], means, np.sqrt(variances)).sum(axis=2), axis=1, b=weights)
        for weights, means, variances in pdfs
    ]
    return np.transpose(columns)


def test_likelihoods_transitions_and_contexts_are_those_of_the_files(folder):
    model, frames = import_kaldi(folder), np.random.default_rng(0).normal(0, 4, (9, 6)).astype(np.float32)
    np.testing.assert_allclose(model.scorer(frames).all_scores(), expected_scores(gaussians(), frames), 1e-5)
    units, (silence, a, b) = model.units, range(3)
    for left, phone, states, moves in [
        (b, a, [3, -1], [[0.7, 0, 0.3], [0, 0, 0]]),
        (silence, a, [2, -1], [[0.6, 0, 0.4], [0, 0, 0]]),
        (a, silence, [0, 1], [[0.9, 0.1, 0], [0.2, 0.5, 0.3]]),
    ]:
        unit = units.contexts.unit(INTERNAL, left, phone, b)
        assert units.states[unit].tolist() == states
        np.testing.assert_allclose(units.transitions[units.topology[unit], :2], moves, atol=1e-6)
    np.testing.assert_allclose(model.mixtures.pools[0].occupancy[1:3], 20 * gaussians()[1][0], 1e-6)


def test_an_adaptive_system_splices_and_starts_from_its_alignment_model(tmp_path, adaptive):
    model, audio = import_kaldi(adaptive), write_sound(tmp_path / "a.wav")
    pytest.importorskip("kaldi_native_fbank")
    cepstra = outside.kaldi_cepstra(kaldiio.load_mat(str(audio))[1], num_ceps=2, use_energy=False)
    padded = np.pad(cepstra - cepstra.mean(axis=0), ((2, 1), (0, 0)), "edge")
    spliced = np.hstack([padded[lag : lag + len(cepstra)] for lag in range(4)])
    frames = spliced @ kaldiio.load_mat(str(adaptive / "final.mat")).T
    np.testing.assert_allclose(scores_of(model, audio), expected_scores(gaussians(seed=1), frames), 1e-4)
    (step,) = random_chain(model, "fmllr")
    moved = frames @ step.matrix[:, :-1].T + step.matrix[:, -1]
    scores = scores_of(apply_chain(model, [step]), audio)
    np.testing.assert_allclose(scores, expected_scores(gaussians(), moved), 1e-4)


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_import_then_export_gives_the_same_model(tmp_path, asrtk, is_adaptive):
    model = imported(asrtk, "kaldi", folder := write_system(tmp_path / "system", is_adaptive))
    asrtk("export", "kaldi", model.name, out := tmp_path / "out")
    again = imported(asrtk, "kaldi", out)
    assert_same_parameters(again, model)
    if is_adaptive:
        assert_same_parameters(*(replace(system, emission=system.canonical) for system in (again, model)))
    assert (out / "tree").read_text() == TREE
    assert (
        len({(place / "final.mdl").read_text().partition("<DIMENSION>")[0] for place in (folder, out)}) == 1
    )


@pytest.mark.parametrize("steps", ["smap", "fmllr", "fmllr mllr smap"])
def test_an_adapted_export_scores_as_the_adapted_model(tmp_path, asrtk, adaptive, steps):
    model, out, audio = imported(asrtk, "kaldi", adaptive), tmp_path / "out", write_sound(tmp_path / "a.wav")
    chain = random_chain(model, *steps.split())
    asrtk("export", "kaldi", model.name, out, "--adaptation", save_chains(tmp_path / "a", model, me=chain))
    again = import_kaldi(out)
    if "fmllr" in steps:
        again = replace(again, emission=again.canonical, canonical=None)
        again = replace(again, transform=dict(kaldiio.load_ark(str(out / "trans.ark")))["me"])
    np.testing.assert_allclose(scores_of(again, audio), scores_of(apply_chain(model, chain), audio), 1e-4)


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_every_method_adapts_it(tmp_path, asrtk, is_adaptive):
    model = imported(asrtk, "kaldi", write_system(tmp_path / "system", is_adaptive))
    assert_every_method_adapts(asrtk, model, "ab ba")


def test_an_archive_has_one_transform_for_every_speaker(tmp_path, asrtk, folder):
    model, out = imported(asrtk, "kaldi", folder), tmp_path / "trans.ark"
    first, second = chain = random_chain(model, "fmllr", "fmllr")
    asrtk("export", "kaldi", save_chains(tmp_path / "a.h5", model, ann=chain, bob=[]), out)
    matrices = dict(kaldiio.load_ark(str(out)))
    np.testing.assert_allclose(matrices["ann"], second.matrix @ np.vstack([first.matrix, np.eye(7)[6]]), 1e-5)
    np.testing.assert_array_equal(matrices["bob"], np.eye(6, 7))


@pytest.mark.parametrize(
    ("steps", "cause"), [("smap", "no constrained"), ("smap fmllr", "adapted Gaussians")]
)
def test_an_archive_refuses_what_is_more_than_a_transform(tmp_path, asrtk, folder, steps, cause):
    model = imported(asrtk, "kaldi", folder)
    adaptation = save_chains(tmp_path / "a.h5", model, me=random_chain(model, *steps.split()))
    assert cause in asrtk("export", "kaldi", adaptation, tmp_path / "trans.ark", code=1).output


def test_kaldis_libraries_agree_with_an_export_of_our_own_model(tmp_path, asrtk, tiny):
    pytest.importorskip("kaldi_hmm_gmm")
    model = open_model(tiny.phone_model)
    asrtk("export", "kaldi", tiny.test.feats, tmp_path / "f.ark", "--like", tiny.phone_model)
    frames = next(kaldiio.load_ark(str(tmp_path / "f.ark")))[1][:20]
    theirs = outside.kaldi_scores(tiny.kaldi_model / "final.mdl", frames)
    np.testing.assert_allclose(scores_of(model, tiny.test.feats)[:20], theirs, 1e-4)
    assert_tree_matches(tiny.kaldi_model, model.units)


def assert_tree_matches(folder, units):
    tree, listed = outside.kaldi_tree(folder / "tree"), (folder / "phones.txt").read_text().split()[2::2]
    listed = [name for name in listed if not name.startswith("#")]
    phones = [units.phones.index(name.partition("_")[0]) for name in listed]
    for left, centre, right in np.random.default_rng(0).integers(len(listed), size=(300, 3)).tolist():
        suffix = listed[centre][-2:] if "_" in listed[centre] else "_S"
        unit = units.contexts.unit(
            POSITION_SUFFIXES.index(suffix), phones[left], phones[centre], phones[right]
        )
        for place, state in enumerate(units.states[unit][units.states[unit] >= 0]):
            assert tree.compute([left + 1, centre + 1, right + 1], place) == (True, state)


@pytest.fixture
def binary(tmp_path):
    """A binary export of triphones that depend on the position in the word, and the model behind it."""
    model = random_model(np.random.default_rng(0))
    transitions = model.units.transitions.copy()
    transitions[:, -1] = np.eye(transitions.shape[1])[0]
    model = replace(model, units=model.units.with_transitions(transitions))
    export_kaldi(model, tmp_path / "binary")
    return tmp_path / "binary", model


def test_kaldi_builds_the_same_transition_model_from_our_tree(binary):
    pytest.importorskip("kaldi_hmm_gmm")
    folder, model = binary
    assert_tree_matches(folder, model.units)
    system = parse_model(folder, (folder / "final.mdl").read_bytes())
    classes = [0, *(len(states) - 1 for states in system.topologies.values())]
    pairs = outside.kaldi_tree(folder / "tree").get_pdf_info(list(system.topologies), classes)
    assert list(system.transitions) == sorted(
        (*pair, pdf) for pdf, pdf_pairs in enumerate(pairs) for pair in pdf_pairs
    )


@pytest.mark.parametrize("toolkit", ["kaldi", "htk", "sphinx"])
def test_a_model_that_the_toolkit_cannot_hold_is_refused(tmp_path, asrtk, toolkit):
    save_model(path := tmp_path / "tied.h5", random_model(np.random.default_rng(0), codebooks=2), {})
    output = asrtk("export", toolkit, path, tmp_path / "out", code=1).output
    assert ("front end" if toolkit == "sphinx" else "shares Gaussians") in output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("final.mdl", "<DIMENSION>", "<Nnet3>", "a neural network"),
        ("final.mdl", "<TransitionModel>", "<Nnet>", "a neural network"),
        ("final.mdl", "<DiagGMM>", "<FullGMM>", "a full-covariance model"),
        ("final.mdl", "<DIMENSION>", "<SGMM>", "a subspace GMM"),
        ("tree", "3 1 ToPdf", "5 2 ToPdf", "at most triphones"),
        ("tree", "CE 4", "CE 2", "the tree does not belong to the model"),
        ("phones.txt", "sil", "pause", "--silence"),
        ("phones.txt", "b 3\n", "", "lacks the model's phone 3"),
        ("mfcc.conf", "=2", "=3", "Is final.mat missing?"),
        ("mfcc.conf", "--use-energy=false", "--htk-compat", "--htk-compat true is not supported"),
        ("mfcc.conf", "--use-energy", "--use-enemy", "--use-enemy false is not supported"),
    ],
)
def test_what_cannot_be_imported_is_named(asrtk, folder, name, old, new, cause):
    edit(folder / name, old, new)
    output = refusal(asrtk, "kaldi", folder)
    assert cause in output and str(folder) in output


@pytest.mark.parametrize("name", ["final.mdl", "tree", "phones.txt"])
def test_a_missing_file_is_named(asrtk, folder, name):
    (folder / name).unlink()
    assert name in refusal(asrtk, "kaldi", folder)


def test_the_front_end_is_asked_for_when_audio_needs_it(tmp_path, asrtk, folder):
    conf, audio = (folder / "mfcc.conf").rename(tmp_path / "other.conf"), write_sound(tmp_path / "a.wav")
    output = asrtk("decode", imported(asrtk, "kaldi", folder).name, audio, "-", code=1).output
    assert "--front-end" in output and "mfcc.conf" in output
    model = imported(asrtk, "kaldi", folder, "--front-end", conf)
    assert asrtk("decode", model.name, audio, "-").stdout.startswith("a")


def as_the_aligner_ships(folder):
    features = {
        "num_coefficients": 2,
        "use_energy": False,
        "splice_left_context": 2,
        "splice_right_context": 1,
    }
    (folder / "meta.json").write_text(json.dumps({"features": features, "optional_silence_phone": "sil"}))
    (folder / "final.mat").rename(folder / "lda.mat")
    for name in ("mfcc.conf", "splice_opts"):
        (folder / name).unlink()
    return folder.with_name(shutil.make_archive(folder, "zip", folder.parent, folder.name).split("/")[-1])


def test_the_montreal_aligners_archive_reads_as_the_plain_system(asrtk, adaptive):
    plain = import_kaldi(adaptive)
    zipped = imported(asrtk, "kaldi", as_the_aligner_ships(adaptive))
    assert_same_parameters(zipped, plain, rtol=0)
    assert (zipped.projection.before, zipped.projection.after) == (2, 1)


def test_a_recipes_folders_supply_the_front_end_and_the_lexicon(tmp_path):
    folder = write_system(tmp_path / "exp/tri1")
    for name, place in (("mfcc.conf", "conf"), ("lexicon.txt", "data/local/dict")):
        (tmp_path / place).mkdir(parents=True)
        shutil.move(folder / name, tmp_path / place)
    model = import_kaldi(folder)
    assert not model.front_end.cepstra.unknown and set(model.lexicon.value.entries) == {"ab", "ba"}


@pytest.mark.parametrize("name", ["final.mdl", "tree"])
def test_a_cut_off_file_is_named(folder, binary, name):
    for place in (folder, binary[0]):
        assert_every_cut_is_refused(place / name, lambda place=place: import_kaldi(place))


@pytest.mark.parametrize(
    "name", ["final.mdl", "tree", "phones.txt", "mfcc.conf", "final.occs", "final.mat", "splice_opts"]
)
def test_damage_to_a_text_system(adaptive, name):
    assert_damage_is_reported(adaptive / name, lambda: import_kaldi(adaptive))


@pytest.mark.parametrize("name", ["final.mdl", "tree"])
def test_damage_to_a_binary_system(binary, name):
    assert_damage_is_reported(binary[0] / name, lambda: import_kaldi(binary[0]))


def test_damage_to_the_aligners_files(adaptive):
    archive = as_the_aligner_ships(adaptive)

    def read():
        with unzipped(archive) as unpacked:
            import_kaldi(unpacked)

    assert_damage_is_reported(archive, read)
    assert_damage_is_reported(adaptive / "meta.json", lambda: import_kaldi(adaptive))
