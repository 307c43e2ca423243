"""Training a hybrid model's network on a Gaussian model's alignments."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from asrtk.acoustic.backprop import Adam, layers_of, loss_and_gradients, require_convergence
from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network, log_softmax, speaker_offsets
from asrtk.base.batch import chunks, log, parallel_map, progress
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.settings import setting
from asrtk.confidence.rejection import calibrate
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.dynamics import affine
from asrtk.search.align import align
from asrtk.search.graph import TranscriptGraph
from asrtk.train.voices import Voices, voice_transforms

Labels = dict[int, np.ndarray]  # by utterance, each frame's tied state
NOT_TAUGHT = -1  # in place of a state: the frame serves only in its neighbours' windows

_SHUFFLED_FRAMES = 200_000  # read from the file at a time
_HELD_OUT_SHARE = 0.04
_WEIGHTS_FOR_THREADS = 300_000
_SMALLEST_SHARE = 32  # frames of a batch for one task; smaller products waste time
_CALIBRATING_UTTERANCES = 100
_PRIOR_FRAMES = 1000.0
_SILENCE_BOOST = 1.0  # nats; dividing by its large prior lets a new speaker's pauses pass for words
_PATIENCE = 5  # epochs without a better held-out loss
_WARM_UP = 0.02  # of the whole run
_SCORE_RANGE = 0.6  # of a network's scores against Gaussians', which the search weights follow
_WIDER_BEAM = 1.25  # a network scores every state whatever the beam, so a wider one costs little


@dataclass(frozen=True)
class AnnOptions:
    hidden_layers: int = setting(3, "Hidden layers.", minimum=1, maximum=16)
    width: int | None = setting(
        None, "Units in each. Automatic: from the amount of speech.", minimum=1, maximum=8192
    )
    window: int = setting(2, "Frames on each side of the input window.", minimum=0, maximum=32)
    stride: int = setting(2, "Step between those frames.", minimum=1, maximum=16)
    epochs: int = setting(
        12, "Most passes over the data; the learning rate falls to zero over them.", minimum=1
    )
    realignments: int = setting(1, "Times that the network realigns its own labels.", minimum=0)
    learning_rate: float = setting(0.002, "Adam's highest step.", minimum=0)
    batch_size: int | None = setting(
        None, "Frames per step. Automatic: from the amount of speech.", minimum=1
    )
    dropout: float = setting(0.05, "Share of hidden units dropped in each step.", minimum=0, maximum=0.9)
    other_voices: float = setting(
        0.9,
        "Share of utterances mapped into another training speaker's voice in each epoch.",
        minimum=0,
        maximum=1,
    )
    speaker_priors: float = setting(
        0.8,
        "Share of each speaker's own state frequencies in the prior that training takes as given.",
        minimum=0,
        maximum=0.99,
    )
    noise: float = setting(0.5, "Noise added to the inputs, in standard deviations.", minimum=0, maximum=10)
    seed: int = setting(0, "Seed of the first weights, the order of frames, and dropout.", minimum=0)


@dataclass(eq=False)
class Checkpoint:
    """All that the next epoch depends on."""

    network: Network
    means: list[np.ndarray]
    squares: list[np.ndarray]
    steps: int
    utterances: np.ndarray
    lengths: np.ndarray
    states: np.ndarray
    best: Network
    voices: dict[str, np.ndarray]
    best_loss: float = 1e30
    best_epoch: int = 0
    epoch: int = 0

    @property
    def labels(self) -> Labels:
        return dict(
            zip(self.utterances.tolist(), np.split(self.states, np.cumsum(self.lengths)[:-1]), strict=True)
        )

    @property
    def arrays(self) -> list[np.ndarray]:
        """All that a step changes in place."""
        return [*_parameters(self.network), *self.means, *self.squares]

    def relabel(self, labels: Labels) -> None:
        self.states = np.concatenate([labels[index] for index in self.utterances.tolist()])
        self.best_loss = 1e30
        self.network = replace(self.network, log_priors=_log_priors(labels, self.network.state_count))


def _copied(network: Network) -> Network:
    return replace(
        network,
        weights=[matrix.copy() for matrix in network.weights],
        biases=[bias.copy() for bias in network.biases],
    )


def held_out_of(corpus: Corpus, indices: Sequence[int]) -> set[int]:
    """Whole speakers if there are enough, since new voices are what the network must serve."""
    groups = list(corpus.grouped(indices).values())
    if len(groups) < 10:
        groups = [[index] for index in indices]
    if len(groups) < 2:
        raise AsrtkError(f"{corpus.name}: training a network needs at least two usable utterances")
    count = max(1, round(_HELD_OUT_SHARE * len(groups)))
    return {
        index for number in range(count) for index in groups[(2 * number + 1) * len(groups) // (2 * count)]
    }


def _log_priors(labels: Labels, states: int) -> np.ndarray:
    counts = np.bincount(np.concatenate(list(labels.values())), minlength=states).astype(np.float64)
    # A state that was never seen must not get a huge score from a tiny prior.
    counts = np.where(counts > 0, counts + 1, counts.mean())
    return np.log(counts / counts.sum()).astype(np.float32)


def realignment_epochs(options: AnnOptions) -> set[int]:
    """The numbers of epochs after which the network realigns."""
    count = options.realignments
    return {options.epochs * number // (count + 1) for number in range(1, count + 1)} - {0}


def sample_of_frames(model: Model, corpus: Corpus, indices: Sequence[int], frames: int) -> np.ndarray:
    """Enough of these utterances, which have so many `frames`, to standardise the inputs by."""
    chosen = indices[:: 1 + frames // _SHUFFLED_FRAMES]
    return np.concatenate([model.view(corpus.speech(index).frames) for index in chosen])


def first_checkpoint(
    model: Model,
    options: AnnOptions,
    labels: Labels,
    voices: dict[str, np.ndarray],
    mean: np.ndarray,
    deviation: np.ndarray,
) -> Checkpoint:
    lengths = np.array([len(states) for states in labels.values()])
    window = np.arange(-options.window, options.window + 1, dtype=np.int32) * options.stride
    width = options.width or int(np.clip(round(0.28 * lengths.sum() ** 0.5 / 64) * 64, 128, 1024))
    sizes = [len(window) * len(mean), *[width] * options.hidden_layers, model.emission.state_count]
    random = np.random.default_rng(options.seed)
    weights = [
        random.standard_normal(shape, np.float32) * np.float32((2 / shape[0]) ** 0.5)
        for shape in zip(sizes, sizes[1:], strict=False)
    ]
    weights[-1] *= 0.1
    priors = _log_priors(labels, sizes[-1])
    biases = [*(np.zeros(size, np.float32) for size in sizes[1:-1]), priors.copy()]
    network = Network(window, mean, 1 / np.maximum(deviation, 1e-3), weights, biases, priors)
    log.info("network %s on %d frames", " x ".join(map(str, sizes)), lengths.sum())
    adam = Adam.over(_parameters(network))
    states = np.concatenate(list(labels.values()))
    return Checkpoint(
        network,
        adam.means,
        adam.squares,
        0,
        np.array(list(labels)),
        lengths,
        states,
        _copied(network),
        voices,
    )


def with_network(model: Model, network: Network) -> Model:
    """The hybrid, as yet with the old model's thresholds of rejection."""
    search = model.search
    if not isinstance(model.emission, Network):
        search = type(search)(**{name: value * _SCORE_RANGE for name, value in vars(search).items()})
        search = replace(search, beam=search.beam * _WIDER_BEAM)
    boosts = np.where(model.units.state_is_speech, 0, _SILENCE_BOOST).astype(np.float32)
    network = replace(network, prior_frames=_PRIOR_FRAMES, boosts=boosts)
    return replace(model, emission=network, canonical=None, eigenspace=None, origin=None, search=search)


@dataclass(frozen=True)
class Stretch:
    """What one task trains on without a pause: a whole epoch, or its share of a round."""

    labels: Labels
    epochs: tuple[float, float]  # of the whole run, at its start and its end
    random: np.random.Generator
    tasks: int = 1  # whose weights will be averaged

    @property
    def frames(self) -> int:
        return sum(int(np.count_nonzero(states != NOT_TAUGHT)) for states in self.labels.values())


class AnnTrainer:
    def __init__(
        self,
        model: Model,
        corpus: Corpus,
        graphs: Mapping[int, TranscriptGraph],
        options: AnnOptions,
        jobs: int = 1,
    ) -> None:
        self.model, self.corpus, self.graphs, self.options, self.jobs = model, corpus, graphs, options, jobs
        self._speaker_numbers = np.unique(corpus.speakers, return_inverse=True)[1]

    def _speaker_offsets(self, labels: Labels, log_priors: np.ndarray) -> np.ndarray:
        counts = np.zeros((self._speaker_numbers.max() + 1, len(log_priors)), np.float32)
        for index, states in labels.items():
            counts[self._speaker_numbers[index]] += np.bincount(states, minlength=len(log_priors))
        return speaker_offsets(counts, log_priors, self.options.speaker_priors)

    def _frames(self, index: int) -> np.ndarray:
        return self.model.view(self.corpus.speech(index).frames)

    def align(self, model: Model, indices: Sequence[int], old: Labels | None = None) -> Labels:
        """An utterance that fails keeps its `old` labels, or else is left out."""

        def align_utterance(index: int) -> np.ndarray | None:
            try:
                return align(
                    self.graphs[index], model.units, model.emission.scorer(self._frames(index))
                ).states
            except UtteranceError as error:
                if old is None:
                    self.corpus.skips.add(self.corpus.ids[index], error)
                return None if old is None else old[index]

        with threadpool_limits(1):
            alignments = list(
                progress(parallel_map(align_utterance, indices, self.jobs), len(indices), "aligning")
            )
        return {
            index: states for index, states in zip(indices, alignments, strict=True) if states is not None
        }

    def start(self) -> Checkpoint:
        labels = self.align(self.model, list(self.graphs))
        self.corpus.skips.require_some(len(labels), self.corpus.name)
        sample = sample_of_frames(self.model, self.corpus, list(labels), sum(map(len, labels.values())))
        voices = voice_transforms(self.model, self.corpus, labels, self.jobs)
        return first_checkpoint(
            self.model, self.options, labels, voices, sample.mean(axis=0), sample.std(axis=0)
        )

    def _batches(
        self,
        network: Network,
        labels: Labels,
        size: int,
        random: np.random.Generator,
        voices: Voices | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Inputs, targets and speakers' numbers. With `voices`, the frames are varied for training."""

        def frames_of(index: int) -> np.ndarray:
            features = self._frames(index)
            if voices is not None and random.random() < self.options.other_voices:
                features = affine(features, voices.mapping(self.corpus.speakers[index], random))
            return np.pad(features, ((reach, reach), (0, 0)), "edge")

        order = random.permutation(list(labels)).tolist()
        total = sum(map(len, labels.values()))
        reach = int(np.abs(network.window).max())
        for block in chunks(order, -(-len(order) // -(-total // _SHUFFLED_FRAMES))):
            frames = (np.concatenate([frames_of(index) for index in block]) - network.mean) * network.scale
            if voices is not None:
                frames += random.standard_normal(frames.shape, np.float32) * np.float32(self.options.noise)
            targets = np.concatenate(
                [np.pad(labels[index], reach, constant_values=NOT_TAUGHT) for index in block]
            )
            speakers = np.repeat(
                self._speaker_numbers[block], [len(labels[index]) + 2 * reach for index in block]
            )
            centres = random.permutation(np.flatnonzero(targets != NOT_TAUGHT))
            for rows in np.array_split(centres, -(-len(centres) // size)):
                yield (
                    frames.take(rows[:, None] + network.window, axis=0).reshape(len(rows), -1),
                    targets[rows],
                    speakers[rows],
                )

    def train_on(self, state: Checkpoint, taught: Labels, stretch: Stretch) -> float:
        """Changes `state`, and returns the summed loss. `taught` is all that any task trains on."""
        # On small products BLAS threads only wait for each other, and very long if the cores are shared.
        is_large = sum(matrix.size for matrix in state.network.weights) > _WEIGHTS_FOR_THREADS
        with threadpool_limits(self.jobs if is_large else 1), np.errstate(all="ignore"):
            return self._steps(state, taught, stretch)

    def _steps(self, state: Checkpoint, taught: Labels, stretch: Stretch) -> float:
        options, network, random = self.options, state.network, stretch.random
        labels, (first, last) = stretch.labels, stretch.epochs
        total = stretch.frames
        size = options.batch_size or int(np.clip(sum(map(len, taught.values())) // 500, 64, 1024))
        # The tasks split each batch, and so take as many steps as one would. Adam divides by the gradient's
        # noise, which a smaller batch raises by the root.
        sharers = min(stretch.tasks, max(1, size // _SMALLEST_SHARE))
        size, rate = size // sharers, options.learning_rate * sharers**0.5
        adam = Adam(_parameters(network), state.means, state.squares, state.steps)
        layers, width = layers_of(network.weights, network.biases), len(network.biases[0])
        # Fresh masks would cost as much as a layer; a random offset into one long mask serves as well.
        kept = (random.random(4 * size * width) >= options.dropout) / np.float32(1 - options.dropout)
        done, loss, offsets = 0, 0.0, self._speaker_offsets(taught, network.log_priors)
        for inputs, targets, speakers in progress(
            self._batches(network, labels, size, random, Voices(state.voices)),
            -(-total // size),
            f"epoch {int(first) + 1}",
        ):
            starts = random.integers(3 * size * width, size=options.hidden_layers if options.dropout else 0)
            masks = [kept[start : start + len(targets) * width].reshape(-1, width) for start in starts]
            batch_loss, gradients = loss_and_gradients(
                layers,
                range(len(layers)),
                inputs,
                targets,
                np.ones(len(targets), np.float32),
                masks,
                offsets[speakers],
            )
            require_convergence(batch_loss / len(targets), network.state_count)
            done, loss = done + len(targets), loss + batch_loss
            run_share = (first + (last - first) * done / total) / options.epochs
            adam.step(gradients, rate * min(run_share / _WARM_UP, 1 - run_share))
        state.steps = adam.steps
        return loss

    def evaluate(self, network: Network, labels: Labels) -> tuple[float, float]:
        """The loss a frame, and the share of frames that are right."""
        loss = right = total = 0.0
        offsets = self._speaker_offsets(labels, network.log_priors)
        for inputs, targets, speakers in self._batches(network, labels, 1024, np.random.default_rng(0)):
            posteriors = log_softmax(network.log_posteriors(inputs) + offsets[speakers])
            loss -= float(posteriors[np.arange(len(targets)), targets].sum())
            right, total = (
                right + np.count_nonzero(posteriors.argmax(axis=1) == targets),
                total + len(targets),
            )
        return loss / total, right / total

    def thresholds(self, hybrid: Model, held_out: Collection[int]) -> dict[str, float]:
        sample = sorted(held_out)[:_CALIBRATING_UTTERANCES]
        return calibrate(hybrid, [(self.corpus.speech(index), self.graphs[index]) for index in sample])

    def train(self, state: Checkpoint, save: Callable[[Checkpoint], None] = lambda _: None) -> Model:
        options, utterances = self.options, state.utterances.tolist()
        held_out = held_out_of(self.corpus, utterances)
        while state.epoch < options.epochs and state.epoch - state.best_epoch < _PATIENCE:
            if state.epoch in realignment_epochs(options):
                state.relabel(
                    self.align(replace(self.model, emission=state.network), utterances, state.labels)
                )
            labels = state.labels
            taught = {index: states for index, states in labels.items() if index not in held_out}
            random = np.random.default_rng([options.seed, state.epoch])
            training_loss = self.train_on(
                state, taught, Stretch(taught, (state.epoch, state.epoch + 1), random)
            ) / sum(map(len, taught.values()))
            with threadpool_limits(1), np.errstate(all="ignore"):
                loss, accuracy = self.evaluate(
                    state.network, {index: labels[index] for index in sorted(held_out)}
                )
            require_convergence(loss, state.network.state_count)
            state.epoch += 1
            if loss < state.best_loss:
                state.best, state.best_loss, state.best_epoch = _copied(state.network), loss, state.epoch
            save(state)
            log.info(
                "epoch %d: loss %.3f; held out %.3f, with %.1f%% of frames right",
                state.epoch,
                training_loss,
                loss,
                100 * accuracy,
            )
        log.info("keeping epoch %d", state.best_epoch)
        hybrid = with_network(self.model, state.best)
        return replace(hybrid, rejection_thresholds=self.thresholds(hybrid, held_out))


def _parameters(network: Network) -> list[np.ndarray]:
    return [array for pair in zip(network.weights, network.biases, strict=True) for array in pair]
