"""The inner loops beside the bare matrix products that bound them. Run it with one BLAS thread."""

import sys
import timeit
from collections.abc import Callable

import numpy as np

from asrtk.acoustic._scoring import instruction_sets
from asrtk.acoustic.backprop import Adam, layers_of, loss_and_gradients
from asrtk.acoustic.mixtures import GaussianPool, Mixtures

RANDOM = np.random.default_rng(0)


def _quickest(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=9))


def _normal(*shape: int) -> np.ndarray:
    return RANDOM.standard_normal(shape, np.float32)


def scoring(states: int = 625, per_state: int = 16, dimension: int = 39, count: int = 2048) -> None:
    size = states * per_state
    pool = GaussianPool(
        RANDOM.normal(size=(size, dimension)), RANDOM.uniform(0.5, 2, (size, dimension)), np.ones(size)
    )
    weights = np.full(size, 1 / per_state, np.float32)
    mixtures = Mixtures(
        [pool],
        [weights],
        np.arange(0, size + 1, per_state, dtype=np.int32),
        np.arange(states, dtype=np.int32),
    )
    frames, terms, matrix = (
        _normal(count, dimension),
        _normal(count, 2 * dimension + 1),
        _normal(2 * dimension + 1, size),
    )
    ours = _quickest(lambda: mixtures.scorer(frames).all_scores())

    def product(block: int) -> float:
        out = np.empty((block, size), np.float32)
        return _quickest(
            lambda: [
                np.matmul(terms[start : start + block], matrix, out=out) for start in range(0, count, block)
            ]
        )

    bare = min(product(block) for block in (64, 256, count))
    print(
        f"scoring {size} Gaussians of {dimension} dimensions; instruction sets: "
        f"{', '.join(instruction_sets())}"
    )
    print(
        f"  with log-sum-exp {1e6 * ours / count:.1f} us a frame; the bare product at its best block "
        f"size {1e6 * bare / count:.1f}; ratio {ours / bare:.2f}"
    )


def training(*sizes: int, batch: int = 1024) -> None:
    shapes = list(zip(sizes, sizes[1:], strict=False))
    weights, biases = (
        [_normal(*shape) / np.float32(shape[0] ** 0.5) for shape in shapes],
        [_normal(size) for size in sizes[1:]],
    )
    layers, adam = (
        layers_of(weights, biases),
        Adam.over([a for pair in zip(weights, biases, strict=True) for a in pair]),
    )
    inputs, targets, ones = (
        _normal(batch, sizes[0]),
        RANDOM.integers(sizes[-1], size=batch),
        np.ones(batch, np.float32),
    )
    step = _quickest(
        lambda: adam.step(loss_and_gradients(layers, range(len(layers)), inputs, targets, ones)[1], 1e-4)
    )
    # Three products a layer, but the first passes no error down.
    operations = 2 * batch * (3 * sum(rows * columns for rows, columns in shapes) - sizes[0] * sizes[1])
    square = _normal(2048, 2048)
    ours, plain = operations / step / 1e9, 2 * 2048**3 / _quickest(lambda: square @ square) / 1e9
    print(
        f"  a training step, softmax and Adam included: {ours:.0f} GFLOP/s a core; plain sgemm "
        f"{plain:.0f}; ratio {ours / plain:.2f}"
    )


if __name__ == "__main__":
    {"scoring": scoring, "training": training}[sys.argv[1]](*map(int, sys.argv[2:]))
