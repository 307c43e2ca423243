"""Adapting a hybrid model's layers, and interpolating their weights (Scanzio, Laface, Gemello and Mana)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrtk.acoustic.backprop import Adam, Layer, layers_of, loss_and_gradients, require_convergence
from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network, speaker_offsets
from asrtk.adapt.gather import Example
from asrtk.adaptation.steps import Diagnostics, NetworkLayers
from asrtk.base.errors import AsrtkError
from asrtk.base.settings import setting
from asrtk.search.align import align

LAYER_CHOICES = ("lin", "lhn", "lin+lhn", "all")
_RATES = {"lin": 6e-3, "lhn": 6e-4, "all": 2e-4}
_EPOCHS = 4
_BATCH_FRAMES = 256
_HALF_WEIGHT_FRAMES = 700.0


@dataclass(frozen=True)
class LayerOptions:
    layers: str = setting(
        "lin+lhn",
        "A linear input network, a linear hidden network, both, or all weights.",
        choices=LAYER_CHOICES,
    )
    epochs: int | None = setting(
        None, "Passes over the speech. Automatic: 4 for a hybrid, else 1 to 3.", minimum=1
    )
    learning_rate: float = setting(1.0, "Factor on each kind of layer's own step size.", minimum=0)
    silence_weight: float = setting(0.3, "Weight of silence and noise.", minimum=0, maximum=1)
    speaker_priors: float = setting(
        0.8,
        "Share of these frames' own state frequencies in the prior that is taken as given.",
        minimum=0,
        maximum=0.99,
    )
    seed: int = setting(0, "Seed of the order of frames.", minimum=0)


@dataclass(frozen=True, eq=False)
class LabelledFrames:
    frames: np.ndarray  # as the network sees them
    states: np.ndarray
    weights: np.ndarray
    is_speech: np.ndarray


def label_frames(model: Model, example: Example) -> LabelledFrames:
    frames = model.view(example.speech.frames)
    states = align(example.graph, model.units, model.emission.scorer(frames)).states
    weights = np.ones(len(frames), np.float32) if example.weights is None else example.weights
    return LabelledFrames(frames, states, weights, model.units.state_is_speech[states])


def identity_layer(size: int) -> np.ndarray:
    return np.eye(size + 1, size, dtype=np.float32)


def stacked(network: Network, step: NetworkLayers) -> tuple[list[Layer], list[int]]:
    """The network with the step's layers in place, sharing their memory, and which layers those are."""
    layers = layers_of(step.weights or network.weights, step.biases or network.biases)
    trained = list(range(len(layers))) if step.weights else []
    if step.lin is not None:
        layers.insert(0, Layer(step.lin[:-1], step.lin[-1], rectified=False))
        trained.append(0)
    if step.lhn is not None:
        layers.insert(len(layers) - 1, Layer(step.lhn[:-1], step.lhn[-1], rectified=False))
        trained.append(len(layers) - 2)
    return layers, trained


def adapt_network(
    network: Network, labelled: Sequence[LabelledFrames], options: LayerOptions
) -> tuple[NetworkLayers, Diagnostics]:
    """Minimise the cross-entropy from the unadapted network. The gain is its fall over the epochs."""
    weights = np.concatenate(
        [
            utterance.weights * np.where(utterance.is_speech, 1, options.silence_weight)
            for utterance in labelled
        ]
    ).astype(np.float32)
    kinds = options.layers.split("+")
    step = NetworkLayers(
        lin=identity_layer(network.dimension) if "lin" in kinds else None,
        lhn=identity_layer(len(network.weights[-1])) if "lhn" in kinds else None,
        weights=[matrix.copy() for matrix in network.weights] if "all" in kinds else None,
        biases=[bias.copy() for bias in network.biases] if "all" in kinds else None,
        frames=float(sum(utterance.weights[utterance.is_speech].sum() for utterance in labelled)),
    )
    used = np.flatnonzero(weights > 0)
    if not len(used):
        return step, Diagnostics("no frames have any weight, so the network stays as it was")
    layers, trained = stacked(network, step)
    rates = [_RATES[kind] * options.learning_rate for kind in (kinds * len(trained))[: len(trained)]]
    optimisers = [Adam.over([layers[number].weights, layers[number].bias]) for number in trained]
    frames = (np.concatenate([utterance.frames for utterance in labelled]) - network.mean) * network.scale
    states = np.concatenate([utterance.states for utterance in labelled])
    counts = np.bincount(states, weights, network.state_count)
    offsets = speaker_offsets(counts, network.log_priors, options.speaker_priors)
    lengths = [len(utterance.states) for utterance in labelled]
    last = np.repeat(np.cumsum(lengths) - 1, lengths)
    first = last + 1 - np.repeat(lengths, lengths)

    epochs = options.epochs or _EPOCHS
    random, losses = np.random.default_rng(options.seed), np.zeros(epochs)
    batches = -(-len(used) // _BATCH_FRAMES)
    for epoch in range(epochs):
        for number, rows in enumerate(np.array_split(random.permutation(used), batches)):
            window = np.clip(rows[:, None] + network.window, first[rows, None], last[rows, None])
            with np.errstate(all="ignore"):
                loss, gradients = loss_and_gradients(
                    layers,
                    trained,
                    frames[window].reshape(len(rows), -1),
                    states[rows],
                    weights[rows],
                    (),
                    offsets,
                )
                require_convergence(loss / weights[rows].sum(), network.state_count)
                remaining = 1 - (epoch + number / batches) / epochs
                for layer, (optimiser, rate) in enumerate(zip(optimisers, rates, strict=True)):
                    optimiser.step(gradients[2 * layer : 2 * layer + 2], rate * remaining)
            losses[epoch] += loss
    total = float(weights.sum())
    summary = (
        f"{options.layers} from {len(used)} frames; loss {losses[0] / total:.3f} in the first epoch, "
        f"{losses[-1] / total:.3f} in the last"
    )
    return step, Diagnostics(summary, float(losses[0] - losses[-1]))


def automatic_weight(step: NetworkLayers, earlier_frames: float = 0.0) -> float:
    """λ grows with the speaker's speech, as a MAP estimate's weight does.

    A prior that `earlier_frames` of the same speaker taught keeps their share, so that it does not fade.
    """
    return step.frames / (step.frames + earlier_frames + _HALF_WEIGHT_FRAMES)


def interpolate(
    network: Network, speaker: NetworkLayers, prior: NetworkLayers | None, weight: float
) -> NetworkLayers:
    """Eq. 7. A layer that one side did not adapt counts there as the unadapted one."""
    prior = prior or NetworkLayers()

    def blend(
        of_speaker: np.ndarray | None, of_prior: np.ndarray | None, unadapted: np.ndarray
    ) -> np.ndarray:
        of_speaker, of_prior = (unadapted if side is None else side for side in (of_speaker, of_prior))
        if of_speaker.shape != of_prior.shape or of_speaker.shape != unadapted.shape:
            raise AsrtkError(
                f"layers of different shapes cannot be interpolated: {of_speaker.shape} and {of_prior.shape}"
            )
        return (1 - weight) * of_prior + weight * of_speaker

    def blend_linear(
        of_speaker: np.ndarray | None, of_prior: np.ndarray | None, size: int
    ) -> np.ndarray | None:
        return (
            None
            if of_speaker is None and of_prior is None
            else blend(of_speaker, of_prior, identity_layer(size))
        )

    def blend_all(
        of_speaker: list[np.ndarray] | None, of_prior: list[np.ndarray] | None, unadapted: list[np.ndarray]
    ) -> list[np.ndarray] | None:
        if of_speaker is None and of_prior is None:
            return None
        return [
            blend(*sides)
            for sides in zip(of_speaker or unadapted, of_prior or unadapted, unadapted, strict=True)
        ]

    if weight in (0, 1):
        return speaker if weight else prior
    return NetworkLayers(
        blend_linear(speaker.lin, prior.lin, network.dimension),
        blend_linear(speaker.lhn, prior.lhn, len(network.weights[-1])),
        blend_all(speaker.weights, prior.weights, network.weights),
        blend_all(speaker.biases, prior.biases, network.biases),
        speaker.frames,
    )
