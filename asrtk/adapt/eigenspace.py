"""Eigenspace MLLR (Chen, Liao, Wang and Lee): a new speaker's transforms as a blend of known speakers'."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.statistics import Counts, GaussianStats
from asrtk.adapt.mllr import (
    MllrOptions,
    Regression,
    choose_classes,
    class_matrices,
    finish_transform,
    identity,
    regression_sums,
)
from asrtk.adapt.tree import GaussianTree
from asrtk.adapt.voice_kinds import MAX_SPEAKERS, blend_kinds, has_kinds, learn_kinds
from asrtk.adaptation.steps import Diagnostics, Step
from asrtk.base.errors import AsrtkError
from asrtk.base.settings import setting

MIN_SPEAKERS = 3
_USUAL_KINDS, _SPEAKERS_PER_KIND = 3, 7


@dataclass(frozen=True)
class EigenspaceOptions:
    directions: int = setting(200, "Most eigen-matrices to keep.", minimum=1)
    classes: int = setting(4, "Tree nodes that have a transform, the root included.", minimum=1)
    most_speakers: int = setting(
        2000, "Use the first so many: time grows as their cube.", minimum=MIN_SPEAKERS
    )
    prior_frames: float = setting(300.0, "Prior of the training speakers' transforms, in frames.", minimum=0)
    kinds: int | None = setting(
        None,
        "Kinds of voice that have their own mixture weights, in a continuous model. Automatic: 3, but 1 "
        "with one class or up to 20 speakers.",
        minimum=1,
        maximum=100,
    )


@dataclass(frozen=True)
class CoordinateOptions:
    directions: int | None = setting(None, "Eigen-matrices to use. Automatic: all.", minimum=1)
    coordinate_prior: float = setting(
        10.0, "Weight of the Gaussian prior on the coordinates; 0 is maximum likelihood.", minimum=0
    )
    smoothing: str = setting(
        "prior",
        "How the speaker's own MLLR joins the eigenspace's estimate: with that as its `prior`, by the "
        "`blend` of eq. 5, or `none`.",
        choices=("prior", "blend", "none"),
    )
    smoothing_frames: float = setting(
        1000.0, "Weight of the eigenspace's estimate in that, in frames.", minimum=1e-6
    )


def principal_directions(
    vectors: np.ndarray, max_directions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """PCA of the standardised rows (eqs. 2 and 3): their mean, rescaled directions and eigenvalues."""
    mean, deviation = vectors.mean(axis=0), vectors.std(axis=0)
    standardised = (vectors - mean) / np.maximum(deviation, 1e-12)
    values, left = np.linalg.eigh(standardised @ standardised.T)
    kept = np.flatnonzero(values > 1e-9 * max(values[-1], 1))[::-1][:max_directions]
    directions = (left[:, kept] / np.sqrt(values[kept])).T @ standardised
    return mean, directions * deviation, values[kept] / len(vectors)


class SpeakerVectors:
    """Turns each speaker's statistics into one vector of transforms."""

    def __init__(
        self, regressions: Sequence[Regression], trees: Sequence[GaussianTree], options: EigenspaceOptions
    ) -> None:
        self.options, self._streams, self.classes = options, [], []
        for regression, tree in zip(regressions, trees, strict=True):
            occupancy = tree.sums(np.arange(len(regression.pool)), regression.pool.occupancy[:, None] + 1e-3)
            chosen = choose_classes(tree, occupancy[:, 0], 0, options.classes)
            nodes, classes = np.unique(tree.lowest_among(chosen), return_inverse=True)
            self._streams.append((regression, tree, chosen, nodes))
            self.classes.append(classes.astype(np.int32))

    def __call__(self, streams: Sequence[GaussianStats]) -> np.ndarray:
        mllr, parts = MllrOptions(form="full", prior_frames=self.options.prior_frames), []
        for (regression, tree, chosen, nodes), stats in zip(self._streams, streams, strict=True):
            matrices = class_matrices(regression, tree, stats.movable_in(regression.pool), chosen, mllr)
            parts += [matrices[node].ravel() for node in nodes]
        return np.concatenate(parts)


def build_eigenspace(
    regressions: Sequence[Regression],
    trees: Sequence[GaussianTree],
    speakers: Iterable[Sequence[GaussianStats]],
    options: EigenspaceOptions,
    source: object = "the statistics",
    mixtures: Mixtures | None = None,
) -> Eigenspace:
    """Given the `mixtures`, it has kinds of voice too."""
    vectoriser, vectors, counts = SpeakerVectors(regressions, trees, options), [], []
    for number, streams in enumerate(islice(speakers, options.most_speakers)):
        vectors.append(vectoriser(streams))
        counts += counts_for_kinds(number, streams)
    space = eigenspace_from(vectors, vectoriser, source)
    return with_kinds(space, mixtures, counts, options) if mixtures else space


def counts_for_kinds(speaker: int, streams: Sequence[GaussianStats]) -> list[Counts]:
    if speaker >= MAX_SPEAKERS:
        return []
    return [Counts(streams[0].seen, streams[0].count.astype(np.float32))]


def with_kinds(
    space: Eigenspace, mixtures: Mixtures, counts: Sequence[Counts], options: EigenspaceOptions
) -> Eigenspace:
    # One class is asked for where the result must be a single matrix, as PocketSphinx's `mllr` is.
    is_usual = options.classes > 1 and len(counts) >= _USUAL_KINDS * _SPEAKERS_PER_KIND
    count = options.kinds or (_USUAL_KINDS if is_usual else 1)
    return (
        replace(space, kinds=learn_kinds(mixtures, counts, count))
        if count > 1 and has_kinds(mixtures)
        else space
    )


def eigenspace_from(vectors: Sequence[np.ndarray], vectoriser: SpeakerVectors, source: object) -> Eigenspace:
    if len(vectors) < MIN_SPEAKERS:
        raise AsrtkError(
            f"{source}: an eigenspace needs at least {MIN_SPEAKERS} speakers, and dozens to be of "
            f"use; this has {len(vectors)}"
        )
    mean, directions, eigenvalues = principal_directions(
        np.array(vectors, np.float64), vectoriser.options.directions
    )
    if not len(eigenvalues):
        raise AsrtkError(f"{source}: the speakers do not differ, so they span no eigenspace")
    return Eigenspace(vectoriser.classes, mean, directions.astype(np.float32), eigenvalues, len(vectors))


def adapt_in_eigenspace(
    regressions: Sequence[Regression],
    space: Eigenspace,
    streams: Sequence[GaussianStats],
    options: CoordinateOptions,
    mllr: MllrOptions,
) -> tuple[list[Step], Diagnostics]:
    """Solve eq. 4 for the coordinates, which all streams and classes share, then smooth."""
    count = min(options.directions or len(space.eigenvalues), len(space.eigenvalues))
    system = np.diag(max(options.coordinate_prior, 1e-6) / space.eigenvalues[:count])
    target, start, parts = np.zeros(count), 0, []
    streams = [
        stats.movable_in(regression.pool) for regression, stats in zip(regressions, streams, strict=True)
    ]
    for regression, classes, stats in zip(regressions, space.classes, streams, strict=True):
        shape, class_terms = (regression.pool.dimension, regression.pool.dimension + 1), []
        for number in range(classes.max() + 1):
            elements, start = slice(start, start + shape[0] * shape[1]), start + shape[0] * shape[1]
            mean = space.mean[elements].reshape(shape)
            basis = space.directions[:count, elements].reshape(count, *shape).astype(np.float64)
            sums = regression_sums(regression.pool, stats.where(classes[stats.seen] == number))
            quadratic, flat = sums.quadratic, basis.reshape(count, -1)
            system += (basis.transpose(1, 0, 2) @ quadratic).transpose(1, 0, 2).reshape(count, -1) @ flat.T
            target += flat @ (sums.linear - (quadratic @ mean[:, :, None])[:, :, 0]).ravel()
            class_terms.append((sums, mean, basis))
        parts.append(class_terms)
    coordinates = np.linalg.solve(system, target)

    steps, gain = list[Step](), 0.0
    for stream, (regression, class_terms) in enumerate(zip(regressions, parts, strict=True)):
        matrices = []
        for sums, mean, basis in class_terms:
            matrix, weight = mean + np.tensordot(coordinates, basis, 1), options.smoothing_frames
            if options.smoothing == "prior":
                matrix = regression.solve(sums, matrix, mllr.form, weight)
            elif options.smoothing == "blend":
                plain = regression.solve(sums, identity(len(matrix)), mllr.form, mllr.prior(regression.pool))
                matrix = (weight * matrix + sums.frames * plain) / (weight + sums.frames)
            matrices.append(matrix)
        step, stream_gain = finish_transform(
            regression.pool, streams[stream], space.classes[stream], np.array(matrices), mllr, stream
        )
        steps.append(step)
        gain += stream_gain
    if space.kinds is not None:
        steps.append(blend_kinds(space.kinds, streams[0]))
    return steps, Diagnostics(f"eigenspace MLLR with {count} directions", gain)
