"""Small Sphinx models, written here, against what PocketSphinx makes of the same folders."""

import shutil
import struct

import numpy as np
import pytest
import soundfile
from foreign import (
    assert_damage_is_reported,
    assert_every_cut_is_refused,
    assert_every_method_adapts,
    assert_same_parameters,
    edit,
    imported,
    outside,
    random_chain,
    random_transform,
    refusal,
    save_chains,
    scores_of,
    sound,
    write_sound,
)

from asrtk.acoustic.statistics import Counts
from asrtk.acoustic.units import BEGIN, END, INTERNAL
from asrtk.adaptation.steps import WeightUpdate, apply_chain
from asrtk.frontend.mfcc import compute_statics
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.sphinx.features import find_features
from asrtk.toolkits.sphinx.importing import import_sphinx

MDEF = """0.3
3 n_base
2 n_tri
20 n_state_map
12 n_tied_state
9 n_tied_ci_state
3 n_tied_tmat
# base left right position attribute matrix senones
A - - - n/a 0 0 1 2 N
B - - - n/a 1 3 4 5 N
SIL - - - filler 2 6 7 8 N
A B B i n/a 0 9 1 10 N
B SIL A b n/a 1 11 4 5 N
"""
SENONES, GAUSSIANS = 12, 4
PARAMETERS = "-nfilt 25\n-transform dct\n-cmn batch\n"
# Codebooks, the streams' widths, and settings.
KINDS = {
    "continuous": (SENONES, [39], ""),
    "lda": (SENONES, [20], "-ldadim 20\n"),
    "tied": (3, [13, 13, 13], "-svspec 0-12/13-25/26-38\n"),
    "chosen": (SENONES, [36], "-svspec 1-12,14-25,27-38\n"),
    "semi": (1, [12, 24, 3, 12], "-feat s2_4x\n"),
    "reordered": (SENONES, [39], "-feat s3_1x39\n"),
    "long": (SENONES, [52], "-feat 1s_c_d_ld_dd\n-varnorm yes\n"),
    "spliced": (SENONES, [91], "-feat 1s_3c\n"),
    "peak": (SENONES, [26], "-feat 1s_c_d\n-agc max\n"),
}


def s3(sizes, values, order="<"):
    words = struct.pack(f"{order}{len(sizes) + 1}i{values.size}f", *sizes, values.size, *values.ravel())
    total = 0
    for (word,) in struct.iter_unpack(order + "I", words):
        total = ((total << 20) + (total >> 12) + word) % 2**32
    mark, total = (struct.pack(order + "I", number) for number in (0x11223344, total))
    return b"s3\nversion 1.0\nchksum0 yes\nendhdr\n" + mark + words + total


def binary_mdef():
    rows = [(0, 0, 0, 0, 0), (1, 0, 0, 0, 0), (2, 1, 0, 0, 0), (0, 0, 0, 1, 1), (1, 1, 1, 2, 0)]
    head = b"BMDF" + struct.pack("<12i", 1, 0, 3, 5, 3, 9, SENONES, 3, 5, 3, 0, 2) + b"A\0B\0SIL\0"
    phones = b"".join(struct.pack("<2i4B", number, *row) for number, row in enumerate(rows))
    return head + phones + struct.pack("<i15H", 15, *range(9), 9, 1, 10, 11, 4, 5)


def sendump(steps, clustered=False):
    """From [streams, Gaussians, senones] below 16."""
    lines = [b"title", b"header", b"cluster_count %d" % (16 * clustered), *[b"cluster_bits 4"] * clustered]
    head = b"".join(struct.pack("<i", len(line) + 1) + line + b"\0" for line in lines) + bytes(4)
    if clustered:
        return head + bytes(range(16)) + (steps[..., ::2] + 16 * steps[..., 1::2]).astype("u1").tobytes()
    return head + struct.pack("<2i", *steps.shape[1:]) + steps.astype("u1").tobytes()


def write_model(folder, kind="continuous", order="<"):
    """The Gaussians are broad, so that PocketSphinx clips none of their scores."""
    (codebooks, widths, more), random = KINDS[kind], np.random.default_rng(0)
    sizes, count = [codebooks, len(widths), GAUSSIANS, *widths], codebooks * GAUSSIANS * sum(widths)
    weights = random.dirichlet(np.full(GAUSSIANS, 0.5), (SENONES, len(widths))) * 100 + 1
    moves = (np.eye(3, 4) + np.eye(3, 4, 1)) * random.uniform(100, 900, (3, 3, 4))
    files = {
        "feat.params": (PARAMETERS + more).encode(),
        "mdef": MDEF.encode(),
        "noisedict": b"<s> SIL\n</s> SIL\n<sil> SIL\n",
        "toy.dict": b"ab A B\nab(2) A\nbab B A B\n",
        "means": s3(sizes, random.normal(0, 1, count), order),
        "variances": s3(sizes, random.uniform(3, 6, count), order),
        "mixture_weights": s3(weights.shape, weights, order),
        "transition_matrices": s3(moves.shape, moves, order),
    }
    if kind == "lda":
        files["feature_transform"] = s3([1, 39, 39], random_transform(39, size=0.2)[:, :-1], order)
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write_model(tmp_path / "model")


def gap_to_pocketsphinx(model, folder, **settings):
    """The mean difference of the states' scores in nats, apart from a constant for each frame."""
    pytest.importorskip("pocketsphinx")
    ours = scores_of(model, write_sound(folder.parent / "a.wav"))
    gaps = outside.sphinx_scores(folder, sound(), **settings)[: len(ours)] - ours
    return np.abs(gaps - gaps.mean(axis=1, keepdims=True)).mean()


@pytest.mark.parametrize(
    "settings",
    [
        "-transform legacy",
        "-nfilt 25 -lowerf 130 -upperf 6800 -transform dct -lifter 22 -remove_noise yes",
        "-transform htk -lifter 15 -unit_area no -round_filters no",
        "-remove_dc yes -alpha 0 -wlen 0.02 -frate 80 -nfft 1024",
        "-doublebw yes -lowerf 200 -upperf 6000",
        "-samprate 8000 -nfilt 20 -lowerf 1 -upperf 4000",
    ],
)
def test_cepstra_match_pocketsphinx(folder, settings):
    pytest.importorskip("pocketsphinx")
    (folder / "feat.params").write_text(settings + "\n")
    cepstra = import_sphinx(folder).front_end.cepstra
    samples = sound(cepstra.sample_rate)
    ours = compute_statics([samples.astype(np.float32)], cepstra).vectors
    np.testing.assert_allclose(ours, outside.sphinx_cepstra(folder, samples), atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_state_scores_match_pocketsphinx(tmp_path, asrtk, kind):
    folder = write_model(tmp_path / "model", kind)
    assert gap_to_pocketsphinx(imported(asrtk, "sphinx", folder), folder) < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_import_then_export_gives_the_same_model(tmp_path, asrtk, kind):
    model = imported(asrtk, "sphinx", write_model(tmp_path / "model", kind))
    asrtk("export", "sphinx", tmp_path / "model.h5", tmp_path / "out")
    again = imported(asrtk, "sphinx", tmp_path / "out")
    assert_same_parameters(again, model, rtol=0)
    assert again.lexicon.value.entries == model.lexicon.value.entries


@pytest.mark.parametrize(
    ("kind", "steps"),
    [
        *((kind, "fmllr mllr smap") for kind in ("continuous", "lda", "chosen", "reordered", "spliced")),
        ("tied", "diagonal mllr smap"),
        ("semi", "mllr smap"),
    ],
)
def test_pocketsphinx_scores_an_adapted_export_as_we_do(tmp_path, asrtk, kind, steps):
    model = imported(asrtk, "sphinx", folder := write_model(tmp_path / "model", kind))
    factors = np.random.default_rng(0).uniform(0.1, 3, len(model.mixtures.pools[0])).astype(np.float32)
    nothing = Counts(np.zeros(0, np.int64), np.zeros(0))
    chain = [*random_chain(model, *steps.split()), WeightUpdate(0, factors, nothing, 10.0)]
    adaptation = save_chains(tmp_path / "me.h5", model, me=chain)
    asrtk("export", "sphinx", tmp_path / "model.h5", tmp_path / "out", "--adaptation", adaptation)
    adapted = apply_chain(model, chain)
    assert gap_to_pocketsphinx(adapted, tmp_path / "out") < 0.1 < gap_to_pocketsphinx(adapted, folder) / 2


@pytest.mark.parametrize("kind", ["continuous", "tied"])
def test_pocketsphinx_applies_an_mllr_matrix_as_we_do(tmp_path, asrtk, kind):
    model = imported(asrtk, "sphinx", folder := write_model(tmp_path / "model", kind))
    chain, out = random_chain(model, "mllr", "mllr"), tmp_path / "mllr_matrix"
    asrtk("export", "sphinx", model.name, out, "--adaptation", save_chains(tmp_path / "a", model, me=chain))
    adapted = apply_chain(model, chain)
    assert gap_to_pocketsphinx(adapted, folder, mllr=str(out)) < 0.1 < gap_to_pocketsphinx(adapted, folder)


@pytest.mark.parametrize(
    ("kind", "step", "out", "cause"),
    [
        ("tied", "smap", "mllr_matrix", "SMAP shifts. Export a model folder"),
        ("tied", "fmllr", "mllr_matrix", "a constrained transform"),
        ("semi", "fmllr", "out", "has 4 streams"),
        ("tied", "fmllr", "out", "--form diagonal"),
    ],
)
def test_an_adaptation_that_sphinx_cannot_hold_is_refused(tmp_path, asrtk, kind, step, out, cause):
    model = imported(asrtk, "sphinx", write_model(tmp_path / "model", kind))
    adaptation = save_chains(tmp_path / "me.h5", model, me=random_chain(model, step))
    result = asrtk("export", "sphinx", model.name, tmp_path / out, "--adaptation", adaptation, code=1)
    assert cause in result.output and not (tmp_path / out).exists()


@pytest.mark.parametrize("kind", ["lda", "tied", "semi"])
def test_every_method_adapts_it(tmp_path, asrtk, kind):
    assert_every_method_adapts(asrtk, imported(asrtk, "sphinx", write_model(tmp_path / "model", kind)), "ab")


def test_byte_order_and_the_form_of_the_mdef_do_not_matter(tmp_path, folder):
    other = write_model(tmp_path / "other", order=">")
    (other / "mdef").write_bytes(binary_mdef())
    assert_same_parameters(import_sphinx(other), import_sphinx(folder), rtol=0)


def test_a_missing_triphone_tries_other_positions_then_silence_then_its_base(folder):
    units, (a, b, silence) = import_sphinx(folder).units, range(3)
    expected = {
        (INTERNAL, b, a, b): [9, 1, 10],
        (END, b, a, b): [9, 1, 10],
        (BEGIN, silence, b, a): [11, 4, 5],
        (BEGIN, a, b, a): [11, 4, 5],
        (INTERNAL, a, b, a): [3, 4, 5],
    }
    assert {key: units.states[units.contexts.unit(*key)].tolist() for key in expected} == expected


@pytest.mark.parametrize("clustered", [False, True])
def test_a_sendump_wins_over_mixture_weights(tmp_path, clustered):
    folder = write_model(tmp_path / "model", "semi")
    steps = np.random.default_rng(0).integers(16, size=(4, GAUSSIANS, SENONES))
    (folder / "sendump").write_bytes(sendump(steps, clustered))
    weights = 1.0001 ** (-1024.0 * steps.transpose(0, 2, 1))
    weights /= weights.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(import_sphinx(folder).mixtures.weights, weights.reshape(4, -1), rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["feat.params", "mdef", "means", "variances", "transition_matrices", "mixture_weights"]
)
def test_a_missing_file_is_named(tmp_path, asrtk, folder, name):
    (folder / name).unlink()
    (out := tmp_path / "out.h5").write_text("older")
    assert f"it lacks {name}" in asrtk("import", "sphinx", folder, out, code=1).output
    assert out.read_text() == "older"


@pytest.mark.parametrize(
    "setting", ["-agc emax", "-warp_params 1.1", "-logspec yes", "-feat 13,13", "-nfilt many", "-svspec 0-99"]
)
def test_an_unsupported_setting_is_named(tmp_path, asrtk, folder, setting):
    edit(folder / "feat.params", "-cmn batch", setting)
    output = refusal(asrtk, "sphinx", folder)
    assert setting in output and "feat.params" in output


def test_a_phone_without_a_name_is_damage(tmp_path, asrtk, folder):
    (folder / "mdef").write_bytes(binary_mdef().replace(b"A\0B\0", b"\0AB\0"))
    assert "mdef: damaged" in refusal(asrtk, "sphinx", folder)


def test_full_covariances_are_named(tmp_path, asrtk, folder):
    (folder / "variances").write_bytes(s3([SENONES, 1, 1, 39], np.ones(SENONES * 39 * 39)))
    assert "full covariance" in refusal(asrtk, "sphinx", folder)


def test_8_khz_audio_on_a_wideband_model_is_warned_of(tmp_path, asrtk, folder):
    model = imported(asrtk, "sphinx", folder)
    for rate in (8000, 16000):
        soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, rate), rate)
        assert ("8 kHz" in asrtk("decode", model.name, tmp_path / "a.wav", "-").output) == (rate == 8000)


def test_features_go_out_and_come_back(tmp_path, asrtk, folder):
    model, out = imported(asrtk, "sphinx", folder), tmp_path / "out"
    asrtk("extract-mfcc", write_sound(tmp_path / "a.wav"), tmp_path / "f.h5", "--like", model.name)
    asrtk("export", "sphinx", tmp_path / "f.h5", out)
    statics = StoredCorpus(tmp_path / "f.h5").statics(0)
    assert (out / "a.mfc").read_bytes() == struct.pack(f">i{statics.size}f", statics.size, *statics.ravel())
    asrtk("import", "sphinx", out, tmp_path / "back.h5")
    np.testing.assert_array_equal(
        scores_of(model, tmp_path / "back.h5"), scores_of(model, tmp_path / "a.wav")
    )


def test_a_zipped_model_with_its_dictionary_one_level_up(tmp_path, asrtk, folder):
    (package := tmp_path / "package").mkdir()
    shutil.move(folder / "toy.dict", package)
    shutil.move(folder, package)
    shutil.make_archive(package, "zip", package)
    for source in (package, package.with_suffix(".zip")):
        assert set(imported(asrtk, "sphinx", source).lexicon.value.entries) == {"<sil>", "ab", "bab"}


def model_with(folder, name):
    """The path of that file, in a model that needs it."""
    write_model(folder, {"sendump": "tied", "feature_transform": "lda"}.get(name, "continuous"))
    if name == "sendump":
        (folder / name).write_bytes(sendump(np.ones((3, GAUSSIANS, SENONES))))
    if name == "binary mdef":
        (folder / "mdef").write_bytes(binary_mdef())
    return folder / name.split()[-1]


BINARY_FILES = ["means", "mixture_weights", "transition_matrices", "sendump", "feature_transform"]


@pytest.mark.parametrize("name", [*BINARY_FILES, "mdef", "binary mdef"])
def test_a_cut_off_file_is_named(tmp_path, name):
    path = model_with(tmp_path / "model", name)
    assert_every_cut_is_refused(path, lambda: import_sphinx(path.parent))


@pytest.mark.parametrize("name", [*BINARY_FILES, "mdef", "binary mdef", "feat.params", "noisedict"])
def test_damage_to_a_model(tmp_path, name):
    path = model_with(tmp_path / "model", name)
    path.write_bytes(path.read_bytes().replace(b"chksum0 yes\n", b""))  # or that alone would find it all
    assert_damage_is_reported(path, lambda: import_sphinx(path.parent))


def test_damage_to_features(tmp_path):
    (path := tmp_path / "a.mfc").write_bytes(struct.pack("<i26f", 26, *range(26)))
    assert_damage_is_reported(path, lambda: find_features(path, Companions()).utterances["a"]())
