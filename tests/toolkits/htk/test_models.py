"""A small HTK model with macros, mixtures, a tied list and a tee, written here."""

from dataclasses import replace

import numpy as np
import pytest
from foreign import (
    assert_damage_is_reported,
    assert_every_cut_is_refused,
    assert_every_method_adapts,
    assert_same_parameters,
    edit,
    imported,
    random_chain,
    refusal,
    save_chains,
    scores_of,
    write_sound,
)
from scipy.stats import norm

from asrtk.acoustic.units import BEGIN, END, INTERNAL
from asrtk.adaptation.steps import apply_chain
from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import open_model
from asrtk.store.model_file import save_model
from asrtk.toolkits.htk.importing import import_htk

MACROS = """~o <STREAMINFO> 1 3 <VecSize> 3<NULLD><MFCC_0_D_N_Z><DIAGC>
~v "varFloor1" <Variance> 3 0.1 0.2 0.3
"""
DEFINITIONS = """~t "T" <TRANSP> 3
0 1 0  0 0.6 0.4  0 0 0
~u "centre" <MEAN> 3 1 2 3
~v "wide" <VARIANCE> 3 4 9 16
~m "shared" <MEAN> 3 -1 0 1 ~v "wide" <GCONST> 11.87
~s "quiet" <MEAN> 3 0 0 0 <VARIANCE> 3 1 1 1
~h "sil" <BEGINHMM> <NUMSTATES> 4
<STATE> 2 ~s "quiet"
<STATE> 3 ~m "shared"
<TRANSP> 4
0 1 0 0  0 0.5 0.3 0.2  0 0.1 0.6 0.3  0 0 0 0
<ENDHMM>
~h "sp" <BeginHMM> <NumStates> 3 <State> 2 ~s "quiet"
<TransP> 3 0 0.7 0.3  0 0.9 0.1  0 0 0 <EndHMM>
~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <NUMMIXES> 3
<MIXTURE> 1 0.25 ~u "centre" ~v "wide"
<MIXTURE> 3 0.75 ~m "shared"
~t "T" <ENDHMM>
~h "b-a+b" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 3 5 5 5 ~v "wide" ~t "T" <ENDHMM>
~h "b" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 3 -5 0 5 ~v "wide" ~t "T" <ENDHMM>
"""
FILES = {
    "macros": MACROS,
    "hmmdefs": DEFINITIONS,
    "tiedlist": "sil\nsp\na\nb\nb-a+b\na+b a\nb-a b-a+b\n",
    "config": "SOURCERATE = 625\nTARGETRATE = 100000.0 # 10 ms\nHPARM: NUMCEPS = 1\nUSEHAMMING = T\n",
    "dict": "AB [AB] a b sp\nBAB 0.5 b a b sp\n\\'B b sp\n",
    "stats": '1 "sil" 9 50 60\n2 "sp" 9 50\n3 "a" 9 80\n4 "b-a+b" 9 10\n5 "b" 9 20\n',
}
SILENCE_IN_CONTEXT = "sil-a+b b-a+b\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model").mkdir()
    for name, text in FILES.items():
        (tmp_path / "model" / name).write_text(text)
    return tmp_path / "model"


def states_of(model, position, *names):
    units = model.units
    return units.states[units.contexts.unit(position, *map(units.phones.index, names))].tolist()


def test_a_mixture_of_macros_scores_frames_without_their_static_energy(folder):
    model, frames = import_htk(folder), np.random.default_rng(0).normal(0, 2, (9, 4)).astype(np.float32)
    first, second = (norm.pdf(frames[:, [0, 2, 3]], mean, [2, 3, 4]) for mean in ([1, 2, 3], [-1, 0, 1]))
    expected = np.log(0.25 * first.prod(axis=1) + 0.75 * second.prod(axis=1))
    state = states_of(model, INTERNAL, "a", "a", "a")[0]
    np.testing.assert_allclose(model.scorer(frames).all_scores()[:, state], expected, 1e-5)
    assert model.mixtures.pools[0].occupancy.tolist() == [50, 60, 20, 60, 10, 20]


def test_the_short_pause_is_a_tee_that_shares_a_state_with_silence(folder):
    units = (model := import_htk(folder)).units
    assert states_of(model, END, "a", "sp", "a")[0] == states_of(model, END, "a", "sil", "a")[0]
    unit = units.contexts.unit(END, 0, units.phones.index("sp"), 0)
    assert units.transitions[units.topology[unit]].tolist() == [[0.9, 0, 0.1], [0, 0, 0], [0.7, 0, 0.3]]


@pytest.mark.parametrize("crosses_words", [False, True])
def test_contexts_cross_words_only_if_the_list_has_silence_as_one(folder, crosses_words):
    (folder / "tiedlist").write_text(FILES["tiedlist"] + SILENCE_IN_CONTEXT * crosses_words)
    model = import_htk(folder)
    plain, special = (states_of(model, INTERNAL, side, "a", side) for side in "ab")
    assert plain != special == states_of(model, END, "b", "a", "a")
    assert states_of(model, BEGIN, "b", "a", "b") == (special if crosses_words else plain)


def test_import_then_export_gives_the_same_model(tmp_path, asrtk, folder):
    model = imported(asrtk, "htk", folder)
    asrtk("export", "htk", model.name, out := tmp_path / "out")
    again, audio = imported(asrtk, "htk", out), write_sound(tmp_path / "a.wav")
    assert_same_parameters(again, model)
    np.testing.assert_array_equal(scores_of(again, audio), scores_of(model, audio))
    assert again.lexicon.value.entries == model.lexicon.value.entries and "'B" in again.lexicon.value.entries
    assert again.mixtures.pools[0].variance_floor.tolist() == [0.1, 0.2, 0.3]
    assert f"<GCONST> {np.log((2 * np.pi) ** 3 * 4 * 9 * 16):e}" in (out / "hmmdefs").read_text()


@pytest.mark.parametrize("steps", ["mllr smap", "fmllr", "fmllr smap"])
def test_an_adapted_export_scores_as_the_adapted_model(tmp_path, asrtk, folder, steps):
    model, audio = imported(asrtk, "htk", folder), write_sound(tmp_path / "a.wav")
    chain = random_chain(model, *steps.split())
    adaptation = save_chains(tmp_path / "a.h5", model, **{"a/n": chain, "bob": []})
    asrtk("export", "htk", model.name, tmp_path / "out", "--adaptation", adaptation, "--all-speakers")
    for name, expected in (("a%2Fn", apply_chain(model, chain)), ("bob", model)):
        scores = scores_of(import_htk(tmp_path / "out" / name), audio)
        np.testing.assert_allclose(scores, scores_of(expected, audio), 1e-4)


def test_our_own_model_and_its_frames_decode_alike_after_the_trip(tmp_path, asrtk, tiny):
    asrtk("export", "htk", tiny.word_model, tmp_path / "model")
    asrtk("export", "htk", tiny.test.feats, tmp_path / "feats", "--like", tiny.word_model)
    asrtk("import", "htk", tmp_path / "feats", feats := tmp_path / "f.h5")
    model, original = imported(asrtk, "htk", tmp_path / "model"), open_model(tiny.word_model)
    np.testing.assert_allclose(scores_of(model, feats), scores_of(original, tiny.test.feats), 1e-4)
    save_model(tmp_path / "again.h5", replace(model, search=original.search), {})
    ours, theirs = ((tiny.word_model, tiny.test.feats), (tmp_path / "again.h5", feats))
    assert asrtk("decode", *theirs, "-").stdout == asrtk("decode", *ours, "-").stdout


def test_every_method_adapts_it(asrtk, folder):
    assert_every_method_adapts(asrtk, imported(asrtk, "htk", folder), "AB BAB")


@pytest.mark.parametrize("suffix", ["lab", "*"])
def test_an_mlf_serves_as_the_transcript(tmp_path, asrtk, folder, suffix):
    (mlf := tmp_path / "words.mlf").write_text(f'#!MLF!#\n"*/a.{suffix}"\n0 100000 AB\nBAB\n.\n')
    result = asrtk("align", imported(asrtk, "htk", folder).name, write_sound(tmp_path / "a.wav"), mlf, "-")
    assert [line.split()[4] for line in result.stdout.splitlines()] == ["AB", "BAB"]


def test_the_sample_rate_is_asked_for_when_audio_needs_it(tmp_path, asrtk, folder):
    assert (
        "contradicts" in asrtk("import", "htk", folder, tmp_path / "m", "--sample-rate", 8000, code=1).output
    )
    stated, audio = import_htk(folder), write_sound(tmp_path / "a.wav")
    edit(folder / "config", "SOURCERATE = 625", "")
    assert "--sample-rate" in asrtk("decode", imported(asrtk, "htk", folder).name, audio, "-", code=1).output
    assert imported(asrtk, "htk", folder, "--sample-rate", 16000).front_end == stated.front_end


ALIGNER_SETTINGS = """HCopy: {NUMCEPS: '1',  # NUMCEPS: 12
  TARGETRATE: 100000.0}
HVite: {NUMCEPS: 5}
samplerate: "16000"  # Hz
"""


def test_the_prosodylab_aligners_settings_read_as_hcopys(folder):
    plain = import_htk(folder)
    (folder / "config").rename(folder / "config.yaml").write_text(ALIGNER_SETTINGS)
    assert import_htk(folder).front_end == plain.front_end
    assert_damage_is_reported(folder / "config.yaml", lambda: import_htk(folder))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("macros", "<DIAGC>", "<FULLC>", "full covariance"),
        ("hmmdefs", "<VARIANCE> 3 1 1 1", "<INVCOVAR> 3 1 0 0 1 0 1", "full covariance"),
        ("hmmdefs", '~h "sil"', '~N "net" <BEGINANN> ~h "sil"', "a neural network"),
        ("macros", "<STREAMINFO> 1 3", "<STREAMINFO> 2 2 1", "2 streams"),
        ("hmmdefs", "<MIXTURE> 1 0.25", '<TMIX> "mix" 0.25', "tied mixtures"),
        ("hmmdefs", '~v "wide" <VARIANCE>', '~v "other" <VARIANCE>', '~v "wide" is not defined'),
        ("hmmdefs", '~h "b" ', '~h "a" ', "defined twice"),
        ("hmmdefs", "<TRANSP> 3\n", ":\x1b\x00\x03", "a binary MMF"),
        ("hmmdefs", "0 0.6 0.4", "0 6 0.4", "sum to"),
        ("hmmdefs", "3 0.75", "3 75", "sum to"),
        ("tiedlist", "a+b a", "a+b c", "not defined: c"),
        ("config", "USEHAMMING", "SIMPLEDIFFS", "SIMPLEDIFFS T is not supported"),
        ("config", "NUMCEPS = 1", "NUMCEPS = 12", "13 static values"),
    ],
)
def test_what_cannot_be_imported_is_named(asrtk, folder, name, old, new, cause):
    edit(folder / name, old, new)
    output = refusal(asrtk, "htk", folder)
    assert cause in output and str(folder / name) in output


@pytest.mark.parametrize(("name", "cause"), [("hmmdefs", "lacks hmmdefs"), ("macros", "no parameter kind")])
def test_a_missing_file_is_named(asrtk, folder, name, cause):
    (folder / name).unlink()
    assert cause in refusal(asrtk, "htk", folder)


def test_a_cut_off_file_is_named(folder):
    assert_every_cut_is_refused(folder / "hmmdefs", lambda: import_htk(folder), cuts=40)


@pytest.mark.parametrize("name", FILES)
def test_damage_to_a_model(folder, name):
    assert_damage_is_reported(folder / name, lambda: import_htk(folder))


def test_a_transform_for_a_kind_without_energy_passes_the_energy_through(tmp_path, asrtk, folder):
    model = imported(asrtk, "htk", folder)
    adaptation = save_chains(tmp_path / "a.h5", model, me=random_chain(model, "fmllr"))
    asrtk("export", "htk", model.name, out := tmp_path / "out", "--adaptation", adaptation)
    kind, numbers = (out / "macros").read_text().split("<INPUTXFORM>")[1].split("<XFORM> 4 4")
    matrix = np.array(numbers.split()[:16], float).reshape(4, 4)
    assert "_N" not in kind and matrix[1].tolist() == matrix[:, 1].tolist() == [0, 1, 0, 0]


def test_a_configuration_includes_others_and_heeds_modules(folder):
    expected = import_htk(folder).front_end
    (folder / "config").rename(folder / "common")
    (folder / "config").write_text('#include "common"\nNUMCEPS = 9\nHREC: TARGETRATE = 50000\n')
    assert import_htk(folder).front_end == expected
    (folder / "common").unlink()
    with pytest.raises(AsrtkError, match="config, line 1: includes common, which is missing"):
        import_htk(folder)


def test_dictionaries_keep_their_escapes_output_symbols_and_silence(tmp_path, asrtk, tiny, folder):
    (folder / "dict").write_text("CAF\\303\\211 a b\nAB [ab] a b\nSENT-END [] sil\n")
    assert "CAFÉ" in (model := imported(asrtk, "htk", folder)).lexicon.value.entries
    asrtk("export", "htk", model.name, tmp_path / "again")
    assert {"AB [ab] a b", "SENT-END [] sil"} < set((tmp_path / "again/dict").read_text().splitlines())
    asrtk("export", "htk", tiny.word_model, tmp_path / "ours")
    assert "SENT-END [] " in (tmp_path / "ours/dict").read_text()


def test_a_stated_half_of_the_rate_lies_below_htks_rounded_one(folder):
    (folder / "config").write_text("SOURCERATE = 208.333\nTARGETRATE = 100000\nNUMCEPS = 1\nHIFREQ = 24000\n")
    assert 23999 < import_htk(folder).front_end.cepstra.high_hz < 24000
