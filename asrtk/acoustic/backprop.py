"""Gradients of the cross-entropy, and the optimiser that training and adaptation share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import AsrtkError


@dataclass(frozen=True, eq=False)
class Layer:
    weights: np.ndarray
    bias: np.ndarray
    rectified: bool = True

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """Inputs wider than the weights are a window, and each frame of it goes through alone."""
        outputs = inputs.reshape(-1, len(self.weights)) @ self.weights
        outputs += self.bias
        if self.rectified:
            np.maximum(outputs, 0, out=outputs)
        return outputs.reshape(len(inputs), -1)


def layers_of(weights: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> list[Layer]:
    return [
        Layer(matrix, bias, matrix is not weights[-1]) for matrix, bias in zip(weights, biases, strict=True)
    ]


def loss_and_gradients(
    layers: Sequence[Layer],
    trained: Collection[int],
    inputs: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    masks: Sequence[np.ndarray] = (),
    offsets: np.ndarray | None = None,
) -> tuple[float, list[np.ndarray]]:
    """The weighted sum of -log P(target), and its gradient for the weights and bias of each trained layer.

    `masks` multiply the first layers' outputs, for dropout; their non-zero entries must all be equal.
    `offsets` are added to the logits.
    """
    activations = [inputs]
    for number, layer in enumerate(layers):
        activations.append(layer(activations[-1]))
        if number < len(masks):
            activations[-1] *= masks[number]
    error, rows = activations[-1], np.arange(len(targets))
    if offsets is not None:
        error += offsets
    error -= error.max(axis=1, keepdims=True)
    correct = error[rows, targets]
    np.exp(np.maximum(error, -40, out=error), out=error)  # the floor avoids slow denormal numbers
    totals = error.sum(axis=1)
    loss = float(weights @ (np.log(totals) - correct))
    error *= (weights / totals)[:, None]
    error[rows, targets] -= weights

    gradients: list[np.ndarray] = []
    for number in range(len(layers) - 1, min(trained) - 1, -1):
        layer = layers[number]
        if layer.rectified:
            error *= activations[number + 1] > 0
        if number < len(masks):
            error *= masks[number]
        error = error.reshape(-1, len(layer.bias))
        if number in trained:
            gradients[:0] = [activations[number].reshape(len(error), -1).T @ error, error.sum(axis=0)]
        if number > min(trained):
            error = (error @ layer.weights.T).reshape(len(inputs), -1)
    return loss, gradients


def require_convergence(loss_per_frame: float, states: int) -> None:
    # Guessing costs ln(states); a working optimiser is never far above that.
    if not loss_per_frame < 10 * np.log(states) + 10:
        raise AsrtkError(f"the network diverged (loss {loss_per_frame:.3g} a frame); lower `learning_rate=`")


@dataclass(eq=False)
class Adam:
    """Updates `parameters` in place."""

    parameters: list[np.ndarray]
    means: list[np.ndarray]
    squares: list[np.ndarray]
    steps: int = 0

    @classmethod
    def over(cls, parameters: list[np.ndarray]) -> "Adam":
        return cls(parameters, [np.zeros_like(p) for p in parameters], [np.zeros_like(p) for p in parameters])

    def step(self, gradients: Sequence[np.ndarray], rate: float) -> None:
        """Overwrites `gradients`. The moments are running sums, and their scales are folded into the rate."""
        self.steps += 1
        rate *= (0.1 / (1 - 0.9**self.steps)) / (0.01 / (1 - 0.99**self.steps)) ** 0.5
        for parameter, mean, square, scratch in zip(
            self.parameters, self.means, self.squares, gradients, strict=True
        ):
            scratch += 1e-12  # a dead unit's moments would decay into slow denormal numbers
            mean *= 0.9
            mean += scratch
            square *= 0.99
            square += np.square(scratch, out=scratch)
            np.sqrt(square, out=scratch)
            scratch += 1e-7
            np.divide(mean, scratch, out=scratch)
            scratch *= rate
            parameter -= scratch
