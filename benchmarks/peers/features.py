#!/usr/bin/env python3
"""Compute 13 MFCCs with deltas and double deltas for a data directory, with a peer library."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from peer_files import read_table

# Each function imports its own library, so that neither peer pays for the other's start-up.


def psf_features(samples: np.ndarray, rate: int) -> np.ndarray:
    from python_speech_features import delta, mfcc

    cepstra = mfcc(samples, rate, winfunc=np.hamming)
    velocity = delta(cepstra, 2)
    return np.hstack([cepstra, velocity, delta(velocity, 2)])


def regression(frames: np.ndarray) -> np.ndarray:
    """Deltas over two frames each side, which kaldi-native-fbank does not offer."""
    padded = np.concatenate([frames[:1], frames[:1], frames, frames[-1:], frames[-1:]])
    return (padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10


def knf_features(samples: np.ndarray, rate: int) -> np.ndarray:
    import kaldi_native_fbank as knf

    options = knf.MfccOptions()
    options.frame_opts.samp_freq = rate
    options.frame_opts.dither = 0
    extractor = knf.OnlineMfcc(options)
    extractor.accept_waveform(rate, samples.tolist())  # The binding converts a list faster than an array.
    extractor.input_finished()
    cepstra = np.array([extractor.get_frame(t) for t in range(extractor.num_frames_ready)]).reshape(-1, 13)
    velocity = regression(cepstra)
    return np.hstack([cepstra, velocity, regression(velocity)])


PEERS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {"psf": psf_features, "knf": knf_features}


def extract(peer: str, data: Path) -> dict[str, np.ndarray]:
    features = {}
    for name, path in read_table(data / "wav.scp").items():
        samples, rate = soundfile.read(path, dtype="float32")
        features[name] = PEERS[peer](samples * 32768, rate).astype(np.float32)
    return features


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS, help="python_speech_features or kaldi-native-fbank")
    parser.add_argument("data", type=Path)
    args = parser.parse_args()
    features = extract(args.peer, args.data)
    print(f"{len(features)} utterances, {sum(map(len, features.values()))} frames")


if __name__ == "__main__":
    main()
