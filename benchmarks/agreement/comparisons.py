"""Our numbers beside other toolkits', on the files that those wrote. The tests use these too."""

import gzip
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import kaldiio
import numpy as np
import outside_tools as outside
import soundfile

from asrtk.acoustic.model import Model
from asrtk.engines.opening import open_model
from asrtk.frontend.dynamics import with_derivatives
from asrtk.frontend.mfcc import compute_statics
from asrtk.frontend.settings import Cepstra
from asrtk.toolkits.htk.config import front_end_of, read_config
from asrtk.toolkits.htk.features import parse_features
from asrtk.toolkits.kaldi.front_end import cepstra_of, read_options
from asrtk.toolkits.kaldi.mdl import parse_model
from asrtk.toolkits.sphinx.stock import stock_folder
from asrtk.workflows.inputs import open_corpus

# HCopy's output, its configuration and its input.
HCOPY_RUNS = [
    ("hcopy/test.wav.fea_htk.1", "hcopy/hcopy1.conf", "hcopy/test.wav"),
    ("hcopy/test.wav.fea_htk.2", "hcopy/hcopy2.conf", "hcopy/test.wav"),
    ("hcopy/test.wav.fbank_htk.1", "hcopy/fbank1.conf", "hcopy/test.wav"),
    *((f"voxforge/sample{n}.mfc", "voxforge/wav_config", f"voxforge/sample{n}.wav") for n in (25, 26, 27)),
]


def read_samples(path: Path) -> np.ndarray:
    return soundfile.read(path, dtype="int16")[0]


def _statics(audio: Path, cepstra: Cepstra) -> np.ndarray:
    return compute_statics([read_samples(audio).astype(np.float32)], cepstra).vectors


def hcopy_gap(features: Path, config: Path, audio: Path) -> tuple[float, float]:
    """The largest difference over all columns, and the coarsest step that the file can store."""
    file = parse_features(features, features.read_bytes())
    width = file.kind.statics_in(file.frames.shape[1], features)
    front_end = front_end_of(read_config([config]), file.kind, width, soundfile.info(audio).samplerate)
    ours = with_derivatives(_statics(audio, front_end.cepstra), front_end)
    is_compressed = features.stat().st_size < file.frames.nbytes
    step = np.ptp(file.frames, axis=0).max() / (2 * 32767) if is_compressed else 0.0
    return float(np.abs(ours - file.frames).max()), float(step)


def kaldi_gap(audio: Path, use_energy: bool) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        (conf := Path(scratch, "mfcc.conf")).write_text(f"--use-energy={use_energy}\n")
        ours = _statics(audio, cepstra_of(read_options(conf)))
    return float(np.abs(ours - outside.kaldi_cepstra(read_samples(audio), use_energy=use_energy)).max())


def sphinx_gap(audio: Path) -> float:
    ours = _statics(audio, open_model(Path("en-us")).front_end.cepstra)
    return float(np.abs(ours - outside.sphinx_cepstra(stock_folder() / "en-us", read_samples(audio))).max())


def _kaldi_frames(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Cepstra minus the speaker's mean as Kaldi stored it, which also counts utterances that are gone."""
    speakers = dict(line.split() for line in (data / "utt2spk").read_text().splitlines())
    sums = dict(kaldiio.load_ark(str(next(data.glob("cmvn*.ark")))))
    for name, cepstra in kaldiio.load_ark(str(next(data.glob("raw_mfcc*.ark")))):
        total = sums[speakers[name]][0]
        yield name, (cepstra - total[:-1] / total[-1]).astype(np.float32)


def aligned_likelihoods(system: Path, model: Model, features: Path) -> tuple[float, float]:
    """Means along Kaldi's alignments: with its speaker means, and with those of the imported `features`."""
    pdfs = parse_model(system, (system / "final.mdl").read_bytes()).transition_pdfs()
    alignments = dict(kaldiio.load_ark(io.BytesIO(gzip.decompress((system / "ali.1.gz").read_bytes()))))
    corpus = open_corpus(features, model)
    theirs = {
        name: with_derivatives(cepstra, model.front_end) for name, cepstra in _kaldi_frames(system / "train")
    }
    ours = {name: corpus.speech(index).frames for index, name in enumerate(corpus.ids)}

    def mean(utterances: dict[str, np.ndarray]) -> float:
        scores = [
            model.scorer(frames).scores_along(pdfs[alignments[name]]) for name, frames in utterances.items()
        ]
        return float(np.concatenate(scores).mean(dtype=np.float64))

    return mean(theirs), mean(ours)


def likelihood_gap(model: Model, features: Path, exported: Path) -> float:
    """The largest difference from kaldi-hmm-gmm's scores of an export, on the first utterance.

    The export's transform, if it has one, is applied as kaldiio reads it.
    """
    speech = open_corpus(features, model).speech(0)
    frames = speech.frames if model.projection is None else model.projection(speech.frames)
    if (exported / "trans.ark").exists():
        matrix = dict(kaldiio.load_ark(str(exported / "trans.ark")))[speech.speaker]
        frames = frames @ matrix[:, :-1].T + matrix[:, -1]
    theirs = outside.kaldi_scores(exported / "final.mdl", frames)
    return float(np.abs(model.scorer(speech.frames).all_scores() - theirs).max())


def parameter_gap(model_a: Model, model_b: Model) -> float:
    """The largest relative difference of any mean, variance, weight or transition."""

    def parameters(model: Model) -> np.ndarray:
        arrays = [model.units.transitions[model.units.topology], model.units.states]
        for mixtures in filter(None, (model.mixtures, model.canonical)):
            arrays += [array for pool in mixtures.pools for array in (pool.means, pool.variances)]
            arrays += mixtures.weights
        return np.concatenate([array.ravel() for array in arrays])

    first, second = parameters(model_a), parameters(model_b)
    return float((np.abs(first - second) / np.maximum(np.abs(first), 1e-30)).max())
