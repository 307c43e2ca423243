"""Print how closely our features, parameters and likelihoods agree with other toolkits'.

EXP is the folder that recipes/interop/run.sh has filled.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import comparisons
import numpy as np
import outside_tools as outside

from asrtk.adaptation.steps import apply_chain
from asrtk.engines.opening import open_model
from asrtk.store.speaker_files import AdaptationFile
from asrtk.toolkits.sphinx.stock import stock_folder

Rows = Iterator[tuple[str, str]]


def front_ends(samples: Path, exp: Path) -> Rows:
    """Front ends: the largest difference of any value"""
    for run in comparisons.HCOPY_RUNS:
        gap, step = comparisons.hcopy_gap(*(samples / "htk" / name for name in run))
        note = f" (compressed in steps of up to {step:.1e})" if step else ""
        yield f"HCopy, {run[0]}", f"{gap:.1e}{note}"
    sounds = sorted({samples / "htk" / audio for _, _, audio in comparisons.HCOPY_RUNS})
    for use_energy in (True, False):
        gap = max(comparisons.kaldi_gap(audio, use_energy) for audio in sounds)
        yield f"kaldi-native-fbank with {'energy' if use_energy else 'c0'}, {len(sounds)} files", f"{gap:.1e}"
    yield f"PocketSphinx, en-us, {len(sounds)} files", f"{max(map(comparisons.sphinx_gap, sounds)):.1e}"


def round_trips(samples: Path, exp: Path) -> Rows:
    """Import, export, import: the largest relative difference of any parameter"""
    for again in sorted(exp.glob("again/*.h5")):
        gap = comparisons.parameter_gap(open_model(exp / "models" / again.name), open_model(again))
        yield again.stem, f"{gap:.1e}"


def kaldi(samples: Path, exp: Path) -> Rows:
    """Kaldi's digit system"""
    model = open_model(exp / "models/digits.h5")
    theirs, ours = comparisons.aligned_likelihoods(samples / "kaldi/digits", model, exp / "kaldi/train.h5")
    yield "log-likelihood along Kaldi's alignments", f"{theirs:.3f} a frame, with Kaldi's speaker means"
    yield "the same, with the imported features' means", f"{ours:.3f}"
    chains = AdaptationFile(exp / "kaldi/self.h5", model)
    adapted = apply_chain(model, chains[chains.chosen(None)])
    for label, scored_model, folder in (
        ("unadapted", model, "exported/digits"),
        ("adapted", adapted, "kaldi/adapted"),
    ):
        gap = comparisons.likelihood_gap(scored_model, exp / "kaldi/test.h5", exp / folder)
        yield f"kaldi-hmm-gmm on the {label} export", f"{gap:.1e} nats from ours at most"


def sphinx(samples: Path, exp: Path) -> Rows:
    """en-us in PocketSphinx"""
    sound, stock = comparisons.read_samples(samples / "htk/hcopy/test.wav"), stock_folder() / "en-us"
    by_matrix = outside.sphinx_scores(stock, sound, mllr=str(exp / "sphinx/mllr_matrix"))
    for label, folder in (("the same MLLR as a folder", exp / "sphinx/mllr"), ("no adaptation", stock)):
        gap = np.abs(outside.sphinx_scores(folder, sound) - by_matrix).mean()
        yield f"mllr_matrix against {label}", f"state scores differ by {gap:.4f} nats on average"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("samples", "exp"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    for table in (front_ends, round_trips, kaldi, sphinx):
        print(f"\n{table.__doc__}")
        for label, value in table(args.samples, args.exp):
            print(f"  {label:45}  {value}")


if __name__ == "__main__":
    main()
