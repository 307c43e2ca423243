"""The length of the vocal tract, on synthetic speech that is played faster or slower."""

import numpy as np
import pytest
import soundfile
import soxr
from tiny import RATE

from asrtk.adapt.chain import Adapter
from asrtk.adapt.warping import FACTORS, Warper, warp_matrix
from asrtk.corpus.labels.transcripts import read_transcripts
from asrtk.engines.opening import open_model
from asrtk.workflows.inputs import open_corpus


def test_a_warp_keeps_volume_and_none_changes_nothing(tiny):
    model = open_model(tiny.word_model)
    np.testing.assert_allclose(warp_matrix(model, 1), np.eye(13), atol=1e-4)
    assert abs(np.linalg.det(warp_matrix(model, 1.2))) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("factor", [0.92, 1, 1.12])
def test_a_known_stretch_is_recovered(tiny, tmp_path, factor):
    model, wav = open_model(tiny.word_model), tmp_path / "a.wav"
    samples = np.concatenate(
        [soundfile.read(tiny.train.audio(f"m1-word0{number}"))[0] for number in range(10)]
    )
    soundfile.write(wav, soxr.resample(samples, factor * RATE, RATE), RATE)
    fits = Warper(Adapter(model, [])).fits(open_corpus(wav, model).speech(0))
    assert FACTORS[fits.argmax()] == pytest.approx(factor, abs=0.05)


def test_a_narrow_lead_stretches_nothing(tiny):
    warper = Warper(Adapter(open_model(tiny.word_model), []))
    assert [bool(warper.best(lead * (FACTORS > 1))[0]) for lead in (0.05, 0.2)] == [False, True]


def test_adapt_begins_with_the_stretch_of_a_higher_voice(asrtk, tiny, tmp_path):
    names, said = [f"m1-word0{number}" for number in range(10)], read_transcripts(tiny.train.data / "text")
    for number in range(2):
        speaker_names = names[number::2]
        samples = np.concatenate([soundfile.read(tiny.train.audio(name))[0] for name in speaker_names])
        soundfile.write(tmp_path / f"{number}.wav", soxr.resample(samples, 1.12 * RATE, RATE), RATE)
        (tmp_path / f"{number}.txt").write_text(
            " ".join(word for name in speaker_names for word in said[name])
        )
    assert (
        "vocal tract length + "
        in asrtk("adapt", tiny.word_model, tmp_path, tmp_path / "me.h5", "--verbose").stderr
    )
