"""HTK's feature files, written here as its book describes them."""

import struct

import numpy as np
import pytest
from foreign import assert_damage_is_reported, assert_every_cut_is_refused, write_sound
from python_speech_features import delta

from asrtk.store.features import StoredCorpus
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.htk.features import find_features

STATICS = np.random.default_rng(0).normal(0, 5, (20, 3))
FRAMES = np.hstack([STATICS, delta(STATICS, 2)])
MFCC_0_D, COMPRESSED, CHECKED = 6 + 0o20000 + 0o400, 0o2000, 0o10000


def write_features(path, flags=0, order=">", frames=FRAMES):
    count, size, body = len(frames), 4, frames.astype(order + "f4").tobytes()
    if flags & COMPRESSED:
        low, high = frames.min(axis=0), frames.max(axis=0)
        scale, offset = 2 * 32767 / (high - low), (high + low) * 32767 / (high - low)
        body = np.array([scale, offset], order + "f4").tobytes()
        count, size, body = (
            count + 4,
            2,
            body + np.rint(frames * scale - offset).astype(order + "i2").tobytes(),
        )
    if flags & CHECKED:
        crc = 0
        for (word,) in struct.iter_unpack(order + "H", body):
            crc = (crc * 65536 + word) % 36897
        body += struct.pack(order + "H", crc)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        struct.pack(order + "iihH", count, 100000, size * frames.shape[1], MFCC_0_D | flags) + body
    )
    return path


def read(path):
    return [reader() for reader in find_features(path, Companions()).utterances.values()]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("flags", [0, CHECKED, COMPRESSED, COMPRESSED | CHECKED])
def test_statics_are_read_from_every_form(tmp_path, flags, order):
    (statics,) = read(write_features(tmp_path / "a.mfc", flags, order))
    np.testing.assert_allclose(statics, STATICS, atol=3e-4 if flags & COMPRESSED else 1e-6)


def test_features_keep_their_kind_and_speakers_on_the_way_out(tmp_path, asrtk):
    paths = [write_features(tmp_path / "in" / name) for name in ("ann/a.mfc", "bob/b.mfc")]
    asrtk("import", "htk", tmp_path / "in", tmp_path / "f.h5")
    asrtk("export", "htk", tmp_path / "f.h5", out := tmp_path / "out")
    data = (out / "a.mfc").read_bytes()
    assert data[:12] == paths[0].read_bytes()[:12] and (out / "utt2spk").read_text() == "a ann\nb bob\n"
    np.testing.assert_allclose(np.frombuffer(data, ">f4", offset=12), FRAMES.ravel(), atol=1e-5)


def test_a_script_file_lists_features(tmp_path, asrtk):
    write_features(tmp_path / "mfc/a b.mfc"), write_features(tmp_path / "mfc/unlisted.mfc")
    (tmp_path / "train.scp").write_text('"mfc/a b.mfc"\n')
    asrtk("import", "htk", tmp_path / "train.scp", tmp_path / "f.h5")
    assert StoredCorpus(tmp_path / "f.h5").ids == ["a_b"]


def test_derivatives_of_another_window_are_warned_of(tmp_path, asrtk):
    path = write_features(tmp_path / "a.mfc", frames=np.hstack([STATICS, delta(STATICS, 3)]))
    assert "DELTAWINDOW" in asrtk("import", "htk", path, tmp_path / "f.h5").output
    (conf := tmp_path / "conf").write_text("DELTAWINDOW = 3\n")
    assert "Warning" not in asrtk("import", "htk", path, tmp_path / "f.h5", "--front-end", conf).output


def test_wrong_files_are_named(tmp_path, asrtk):
    path = write_features(tmp_path / "a.mfc", CHECKED)
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    write_features(tmp_path / "mixed/a.mfc"), write_features(tmp_path / "mixed/b.mfc", frames=FRAMES[:, :4])
    causes = {
        path: "wrong checksum",
        write_sound(tmp_path / "a.wav"): "WAV audio",
        tmp_path / "mixed": "b.mfc",
    }
    for source, cause in causes.items():
        assert cause in asrtk("import", "htk", source, tmp_path / "f.h5", code=1).output
    assert not (tmp_path / "f.h5").exists()


@pytest.mark.parametrize("flags", [0, COMPRESSED])
def test_damage_to_features(tmp_path, flags):
    path = write_features(tmp_path / "a.mfc", flags)
    assert_every_cut_is_refused(path, lambda: read(path))
    assert_damage_is_reported(write_features(path, flags), lambda: read(path))
