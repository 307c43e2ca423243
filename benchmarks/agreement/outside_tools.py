"""What other people's code makes of audio and of model files. Nothing here uses asrtk."""

import io
import re
import tempfile
from pathlib import Path

import numpy as np


def kaldi_cepstra(samples: np.ndarray, **settings: object) -> np.ndarray:
    """From kaldi-native-fbank, without dither. `settings` have the names of its options."""
    import kaldi_native_fbank as knf

    options = knf.MfccOptions()
    for name, value in ({"dither": 0.0, "num_bins": 23} | settings).items():
        (owner,) = (
            group for group in (options, options.frame_opts, options.mel_opts) if hasattr(group, name)
        )
        setattr(owner, name, value)
    stream = knf.OnlineMfcc(options)
    stream.accept_waveform(options.frame_opts.samp_freq, samples.astype(float).tolist())
    stream.input_finished()
    return np.array([stream.get_frame(frame) for frame in range(stream.num_frames_ready)])


def kaldi_mixtures(path: Path) -> list:
    """A binary final.mdl as kaldi-hmm-gmm's GMMs. That library opens no model file, so kaldiio reads it."""
    import kaldi_hmm_gmm
    from kaldiio.matio import read_matrix_or_vector

    mixtures = []
    for block in path.read_bytes().split(b"<DiagGMM> ")[1:]:
        parts = re.split(rb"<(?:GCONSTS|WEIGHTS|MEANS_INVVARS|INV_VARS)> ", block)[1:]
        constants, weights, scaled_means, precisions = (
            read_matrix_or_vector(io.BytesIO(b"\0B" + part)) for part in parts
        )
        mixture = kaldi_hmm_gmm.DiagGmm(*precisions.shape)
        mixture.set_weights(weights)
        mixture.set_invvars_and_means(precisions, scaled_means / precisions)
        mixture.compute_gconsts()
        np.testing.assert_allclose(constants, mixture.gconsts, rtol=1e-5, atol=1e-3)
        mixtures.append(mixture)
    return mixtures


def kaldi_scores(path: Path, frames: np.ndarray) -> np.ndarray:
    """[frames, pdfs]"""
    mixtures = kaldi_mixtures(path)
    return np.array([[mixture.log_likelihood(frame) for mixture in mixtures] for frame in frames])


def kaldi_tree(path: Path):
    """A binary tree, read by kaldi-hmm-gmm, which pickles its trees in Kaldi's own form."""
    from kaldi_hmm_gmm import ContextDependency

    tree = ContextDependency.__new__(ContextDependency)
    tree.__setstate__((np.frombuffer(path.read_bytes(), np.int8, offset=2).tolist(),))
    return tree


def _sphinx_log(model: Path, samples: np.ndarray, log: str, **settings: object) -> bytes:
    """What a new PocketSphinx decoder dumps of one utterance."""
    from pocketsphinx import Decoder

    with tempfile.TemporaryDirectory() as scratch:
        (words := Path(scratch, "words")).write_text("pause SIL\n")
        (dump := Path(scratch, "dump")).mkdir()
        decoder = Decoder(
            hmm=str(model), dict=str(words), lm=None, loglevel="FATAL", **{log: str(dump)}, **settings
        )
        decoder.set_align_text("pause")
        decoder.start_utt()
        decoder.process_raw(samples.astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        del decoder
        return next(dump.iterdir()).read_bytes()


def sphinx_cepstra(model: Path, samples: np.ndarray, width: int = 13) -> np.ndarray:
    return np.frombuffer(_sphinx_log(model, samples, "mfclogdir"), ">f4", offset=4).reshape(-1, width)


def sphinx_scores(model: Path, samples: np.ndarray, **settings: object) -> np.ndarray:
    """[frames, senones] in nats, up to a constant for each frame. PocketSphinx keeps steps of 0.1 nat."""
    data = _sphinx_log(model, samples, "senlogdir", compallsen=True, pl_window=0, **settings)
    values = np.frombuffer(data.partition(b"endhdr\n")[2], "<i2", offset=4)
    return values.reshape(-1, values[0] + 1)[:, 1:] * (-1024 * np.log(1.0001))
