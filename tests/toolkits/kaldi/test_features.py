"""Kaldi's front end against kaldi-native-fbank, and its archives against kaldiio."""

import gzip

import kaldiio
import numpy as np
import pytest
from foreign import assert_damage_is_reported, outside, sound

from asrtk.frontend.dynamics import with_derivatives
from asrtk.frontend.mfcc import compute_statics
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.kaldi.features import find_features
from asrtk.toolkits.kaldi.front_end import cepstra_of, read_options

MATRICES = {
    name: np.random.default_rng(rows).normal(0, 5, (rows, 3)).astype(np.float32)
    for name, rows in (("a", 12), ("b", 20), ("ç", 9))
}
FORMS = {
    "float": {},
    "text": {"text": True},
    "speech": {"compression_method": 2},
    "two bytes": {"compression_method": 3},
    "one byte": {"compression_method": 5},
}


@pytest.mark.parametrize(
    ("conf", "settings"),
    [
        ("", {}),
        ("--use-energy=false --sample-frequency=8000", {"use_energy": False, "samp_freq": 8000}),
        ("--snip-edges=false --raw-energy=false", {"snip_edges": False, "raw_energy": False}),
        (
            "--num-mel-bins=40 --num-ceps=40 --low-freq=40 --high-freq=-200",
            {"num_bins": 40, "num_ceps": 40, "low_freq": 40, "high_freq": -200},
        ),
        (
            "--window-type=hamming --remove-dc-offset=false --cepstral-lifter=0 --energy-floor=1e8",
            {"window_type": "hamming", "remove_dc_offset": False, "cepstral_lifter": 0, "energy_floor": 1e8},
        ),
        (
            "--window-type=blackman --round-to-power-of-two=false --frame-length=20 --frame-shift=15",
            {"window_type": "blackman", "round_to_power_of_two": False}
            | {"frame_length_ms": 20, "frame_shift_ms": 15},
        ),
    ],
)
def test_cepstra_match_kaldi_native_fbank(tmp_path, conf, settings):
    pytest.importorskip("kaldi_native_fbank")
    (tmp_path / "mfcc.conf").write_text(conf.replace(" ", "\n"))
    cepstra = cepstra_of(read_options(tmp_path / "mfcc.conf"))
    samples = sound(cepstra.sample_rate)
    ours = compute_statics(np.array_split(samples.astype(np.float32), 7), cepstra).vectors
    np.testing.assert_allclose(ours, outside.kaldi_cepstra(samples, **settings), atol=1e-3)


def test_second_derivatives_pad_the_statics_once():
    statics, slope = MATRICES["a"], np.arange(-2, 3) / 10
    padded = np.pad(statics, ((4, 4), (0, 0)), "edge")
    expected = [np.convolve(slope, slope) @ padded[frame : frame + 9] for frame in range(len(statics))]
    computed = with_derivatives(statics, FrontEnd(Cepstra(coefficients=3), derivatives="kaldi"))
    np.testing.assert_allclose(computed[:, 6:], expected, atol=1e-5)


def write_archive(folder, **form):
    kaldiio.save_ark(str(folder / "feats.ark"), MATRICES, scp=str(folder / "feats.scp"), **form)
    return folder / "feats.ark"


def read_all(source):
    return {name: read() for name, read in find_features(source, Companions()).utterances.items()}


@pytest.mark.parametrize("form", FORMS)
def test_archives_and_lists_read_as_kaldiio_reads_them(tmp_path, form):
    archive = write_archive(tmp_path, **FORMS[form])
    (tmp_path / "feats.gz").write_bytes(gzip.compress(archive.read_bytes()))
    for source in (archive, tmp_path / "feats.scp", tmp_path / "feats.gz", tmp_path):
        np.testing.assert_equal(read_all(source), dict(kaldiio.load_ark(str(archive))))


def test_a_range_includes_its_ends(tmp_path):
    write_archive(tmp_path)
    (tmp_path / "part.scp").write_text("a feats.ark:2[2:5,1:2]\n")
    np.testing.assert_array_equal(read_all(tmp_path / "part.scp")["a"], MATRICES["a"][2:6, 1:3])


def test_features_come_in_and_go_out_with_their_speakers(tmp_path, asrtk):
    (tmp_path / "utt2spk").write_text("a zoe\nb ann\nç zoe\n", "utf-8")
    asrtk("import", "kaldi", write_archive(tmp_path), tmp_path / "f.h5")
    asrtk("export", "kaldi", tmp_path / "f.h5", out := tmp_path / "out")
    ids = dict(map(str.split, (out / "utt_map").read_text("utf-8").splitlines()))
    written = kaldiio.load_scp(str(out / "feats.scp"))
    np.testing.assert_equal({old: written[new] for old, new in ids.items()}, MATRICES)
    assert (out / "spk2utt").read_text("utf-8") == "ann ann-b\nzoe zoe-a zoe-ç\n"


def test_a_command_in_a_list_runs_only_when_allowed(tmp_path, asrtk):
    kaldiio.save_mat(str(tmp_path / "one"), MATRICES["a"])
    (scp := tmp_path / "feats.scp").write_text(f"a cat {tmp_path / 'one'} |\n")
    assert "--allow-commands" in asrtk("import", "kaldi", scp, tmp_path / "f.h5", code=1).output
    asrtk("import", "kaldi", scp, tmp_path / "f.h5", "--allow-commands")
    np.testing.assert_array_equal(StoredCorpus(tmp_path / "f.h5").statics(0), MATRICES["a"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-9], "cut off"),
        (lambda data: data * 2, "the id a is repeated"),
        (lambda data: b"a \0B\x04\x01\0\0\0\x04\x07\0\0\0", "alignments"),
        (lambda data: data[2:], "not an archive"),
        (lambda data: b"\xe7" + data, "is not UTF-8"),
        (lambda data: "a [ 1 2 ]".encode("utf-16"), "UTF-16"),
    ],
)
def test_a_wrong_archive_is_named(tmp_path, asrtk, change, cause):
    archive = write_archive(tmp_path)
    archive.write_bytes(change(archive.read_bytes()))
    output = asrtk("import", "kaldi", archive, tmp_path / "f.h5", code=1).output
    assert cause in output and str(archive) in output


@pytest.mark.parametrize("form", ["float", "text", "speech"])
def test_damage_to_an_archive(tmp_path, form):
    archive = write_archive(tmp_path, **FORMS[form])
    assert_damage_is_reported(archive, lambda: read_all(archive))


def test_damage_to_a_list(tmp_path):
    write_archive(tmp_path)
    (scp := tmp_path / "feats.scp").write_text("a feats.ark:2\nb feats.ark:2[1:4,0:2]\n")
    assert_damage_is_reported(scp, lambda: read_all(scp))
