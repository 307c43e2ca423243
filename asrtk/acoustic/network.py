"""Network emissions: an MLP's state posteriors, divided by the state priors."""

from dataclasses import dataclass

import numpy as np

from asrtk.acoustic._scoring import MatrixScorer


def log_softmax(logits: np.ndarray, axis: int = -1) -> np.ndarray:
    """In place."""
    logits -= logits.max(axis=axis, keepdims=True)
    logits -= np.log(np.exp(logits).sum(axis=axis, keepdims=True))
    return logits


def speaker_offsets(counts: np.ndarray, log_priors: np.ndarray, share: float) -> np.ndarray:
    """How much likelier each state is in a speaker's sentences than in all. `counts`: [..., states].

    With these added to its logits, a network gains nothing by learning what a speaker happened to read.
    """
    ratios = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1) / np.exp(log_priors)
    return np.log(share * ratios + 1 - share).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Network:
    """Rectified hidden layers and a softmax, over a window of standardised frames. All float32."""

    window: np.ndarray  # int32 offsets of the frames that make one input
    mean: np.ndarray  # [dimension]
    scale: np.ndarray  # [dimension]
    weights: list[np.ndarray]  # per layer [inputs, outputs]
    biases: list[np.ndarray]
    log_priors: np.ndarray  # [states]
    # A new voice biases the outputs, so the priors are blended with the mean posteriors of a few seconds.
    # They count as this many frames in that; None leaves them as they are.
    prior_frames: float | None = None
    boosts: np.ndarray | None = None  # [states], added to the scores

    @property
    def state_count(self) -> int:
        return len(self.log_priors)

    @property
    def dimension(self) -> int:
        return len(self.mean)

    def inputs(self, frames: np.ndarray, start: int = 0, stop: int | None = None) -> np.ndarray:
        """[frames, window * dimension]"""
        rows = np.arange(start, len(frames) if stop is None else stop)[:, None] + self.window
        return ((frames.take(rows, axis=0, mode="clip") - self.mean) * self.scale).reshape(len(rows), -1)

    def log_posteriors(self, inputs: np.ndarray) -> np.ndarray:
        """[frames, states]"""
        for weights, bias in zip(self.weights[:-1], self.biases, strict=False):
            inputs = inputs @ weights
            inputs += bias
            np.maximum(inputs, 0, out=inputs)
        logits = inputs @ self.weights[-1]
        logits += self.biases[-1]
        return log_softmax(logits)

    def scorer(self, frames: np.ndarray, background: str | None = None) -> MatrixScorer:
        """The scores are already odds against the prior background, so the background is 0."""

        def scores(start: int, stop: int) -> np.ndarray:
            result = self.log_posteriors(self.inputs(frames, start, stop))
            priors = self.log_priors
            if self.prior_frames is not None:
                counts = np.exp(np.maximum(result, -40)).sum(axis=0) + self.prior_frames * np.exp(priors)
                priors = np.log(counts / counts.sum())
            result -= priors if self.boosts is None else priors - self.boosts
            return result

        return MatrixScorer(scores, len(frames), self.state_count)

    def faults(self) -> str | None:
        sizes = [len(self.window) * self.dimension, *(len(bias) for bias in self.biases)]
        outputs = {sizes[-1], self.state_count, sizes[-1] if self.boosts is None else len(self.boosts)}
        if [w.shape for w in self.weights] != list(zip(sizes, sizes[1:], strict=False)) or len(outputs) > 1:
            return "network layers that do not fit together"
        return None
