#!/usr/bin/env python3
"""Recognise isolated words with hmmlearn: one left-to-right GMMHMM a word."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from features import extract
from peer_files import read_table, write_hypotheses

if TYPE_CHECKING:
    from hmmlearn.hmm import GMMHMM

STATES, GAUSSIANS, ITERATIONS = 8, 4, 12
PARAMETERS = ("startprob_", "transmat_", "weights_", "means_", "covars_")


def save(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with path.open("wb") as file:  # Given a name, NumPy would append .npz to it.
        np.savez(file, allow_pickle=False, **arrays)


def empty_model() -> "GMMHMM":
    from hmmlearn.hmm import GMMHMM  # Slow to load, and the features step does without it.

    # The priors floor variances and weights; without them a starved Gaussian turns the model into NaN.
    return GMMHMM(
        STATES,
        GAUSSIANS,
        covariance_type="diag",
        n_iter=ITERATIONS,
        init_params="",
        params="tmcw",
        weights_prior=1.01,
        means_weight=0.01,
        covars_prior=-1.0,
        covars_weight=0.01,
        random_state=0,
    )


def train_word(tokens: list[np.ndarray]) -> "GMMHMM":
    """Start from equal segments: hmmlearn's own start ignores the order of the states."""
    model = empty_model()
    model.startprob_ = np.eye(STATES)[0]
    model.transmat_ = (np.eye(STATES) + np.eye(STATES, k=1)) / 2
    model.transmat_[-1, -1] = 1
    segments = [np.vstack(parts) for parts in zip(*(np.array_split(t, STATES) for t in tokens), strict=True)]
    centres = np.array([frames.mean(axis=0) for frames in segments])[:, None]
    spreads = np.array([frames.std(axis=0) for frames in segments])[:, None]
    offsets = np.random.RandomState(0).standard_normal((STATES, GAUSSIANS, centres.shape[-1]))
    model.weights_ = np.full((STATES, GAUSSIANS), 1 / GAUSSIANS)
    model.means_ = centres + 0.2 * spreads * offsets
    model.covars_ = np.repeat(spreads**2 + model.min_covar, GAUSSIANS, axis=1)
    return model.fit(np.vstack(tokens), [len(token) for token in tokens])


def features(data: Path, feats: Path) -> None:
    save(feats, {name: frames - frames.mean(axis=0) for name, frames in extract("psf", data).items()})


def train(feats: Path, text: Path, model: Path) -> None:
    frames, labels = np.load(feats), read_table(text)
    words = sorted(set(labels.values()))
    models = [
        train_word([frames[name].astype(float) for name in labels if labels[name] == word]) for word in words
    ]
    save(
        model,
        {"words": np.array(words)}
        | {name: np.array([getattr(word_model, name) for word_model in models]) for name in PARAMETERS},
    )


def classify(model: Path, feats: Path, hyp: Path) -> None:
    stored = np.load(model)
    models = {str(word): empty_model() for word in stored["words"]}
    for parameter in PARAMETERS:
        for word_model, value in zip(models.values(), stored[parameter], strict=True):
            setattr(word_model, parameter, value)

    def best_word(frames: np.ndarray) -> str:
        return max(models, key=lambda word: models[word].score(frames))

    write_hypotheses(hyp, {name: best_word(frames) for name, frames in np.load(feats).items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(required=True)
    for step, names in (features, "data feats"), (train, "feats text model"), (classify, "model feats hyp"):
        subparser = steps.add_parser(step.__name__)
        subparser.set_defaults(step=step)
        for name in names.split():
            subparser.add_argument(name, type=Path)
    args = vars(parser.parse_args())
    args.pop("step")(**args)


if __name__ == "__main__":
    main()
