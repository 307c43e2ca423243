"""The compact steps that an adaptation consists of, and how each changes a model."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace

import numpy as np

from asrtk.acoustic._loops import scaled_weights
from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.acoustic.model import Lazy, Model, SearchDefaults, digest
from asrtk.acoustic.network import Network
from asrtk.acoustic.statistics import Counts
from asrtk.base.errors import AsrtkError
from asrtk.frontend.dynamics import Projection, affine
from asrtk.language.automaton import WordAutomaton
from asrtk.language.lexicon import Lexicon, Spellings
from asrtk.language.terms import with_words, words_of
from asrtk.language.word_lists import terms_and_replacements
from asrtk.language.writing import Writing, joined

_STEPS_A_UNIT = 16  # of a deviation for shifts, and of a power of two for scales


@dataclass(frozen=True)
class Diagnostics:
    """What an estimator did."""

    summary: str
    gain: float = 0.0  # log-likelihood of the adaptation data, summed over its frames


@dataclass(frozen=True, eq=False)
class MeanTransform:
    """MLLR: mean' = A·mean + b and variance' = h·variance, by regression class."""

    stream: int
    classes: np.ndarray  # [Gaussians]
    matrices: np.ndarray  # [classes, dimension, dimension + 1], bias last
    variance_scales: np.ndarray  # [classes, dimension]

    def move(self, pool: GaussianPool) -> GaussianPool:
        if len(self.matrices) == 1:
            return pool.moved(affine(pool.means, self.matrices[0]), pool.variances * self.variance_scales)
        means = np.empty_like(pool.means)
        for number, matrix in enumerate(self.matrices):
            members = np.flatnonzero(self.classes == number)
            means[members] = pool.means[members] @ matrix[:, :-1].T + matrix[:, -1]
        return pool.moved(means, pool.variances * self.variance_scales[self.classes])


@dataclass(frozen=True, eq=False)
class TreeShifts:
    """SMAP: each Gaussian takes the mismatch of the lowest node above it that saw data."""

    stream: int
    rows: np.ndarray  # [Gaussians]
    shifts: np.ndarray  # [rows, dimension] float32: ν, in standard deviations
    scales: np.ndarray | None  # [rows, dimension] float32: η; None if variances stay

    def move(self, pool: GaussianPool) -> GaussianPool:
        """Shinoda and Lee, eqs. 7 and 8."""
        means = pool.means + np.sqrt(pool.variances) * self.shifts.take(self.rows, axis=0)
        return pool.moved(
            means,
            pool.variances if self.scales is None else pool.variances * self.scales.take(self.rows, axis=0),
        )

    def rounded(self) -> "TreeShifts":
        """Coarse numbers compress tenfold, and move a frame's log-likelihood by about a tenth of a nat."""
        shifts = np.rint(self.shifts * _STEPS_A_UNIT) / _STEPS_A_UNIT + 0  # adding 0 turns -0 into 0
        if self.scales is None:
            return replace(self, shifts=shifts)
        fractions, powers = np.frexp(self.scales)
        scales = np.ldexp(np.rint(fractions * _STEPS_A_UNIT) / _STEPS_A_UNIT, powers)
        return replace(self, shifts=shifts, scales=scales)


@dataclass(frozen=True, eq=False)
class WeightUpdate:
    """Each Gaussian's weight is scaled in every state; then a state's own counts move its weights by MAP."""

    stream: int
    factors: np.ndarray  # [Gaussians] float32
    counts: Counts  # over the flat weights
    tau: float

    def reweigh(self, mixtures: Mixtures) -> np.ndarray:
        states = mixtures.states_of(self.counts.indices)
        totals = self.tau + np.bincount(states, self.counts.values, mixtures.state_count).astype(float)
        weights = scaled_weights(
            mixtures, mixtures.weights[self.stream], self.factors.astype(np.float32), self.tau / totals
        )
        weights[self.counts.indices] += self.counts.values / totals[states]
        return weights


@dataclass(frozen=True, eq=False)
class FeatureTransform:
    """Constrained MLLR: x' = A·x + b."""

    matrix: np.ndarray  # [dimension, dimension + 1], bias last


@dataclass(frozen=True, eq=False)
class CepstralMap:
    """c' = M·c for the statics and their derivatives, before any projection."""

    matrix: np.ndarray  # [statics, statics]

    def before(self, projection: Projection) -> Projection:
        linear, bias = projection.matrix[:, :-1], projection.matrix[:, -1:]
        mapped = (linear.reshape(-1, len(self.matrix)) @ self.matrix).reshape(linear.shape)
        return replace(projection, matrix=np.hstack([mapped, bias]))


@dataclass(frozen=True, eq=False)
class NetworkLayers:
    """A hybrid model's adapted weights. The linear layers act on rows, with the bias as the last row."""

    lin: np.ndarray | None = None  # [dimension + 1, dimension], on every standardised frame of the window
    lhn: np.ndarray | None = None  # [hidden + 1, hidden], before the output layer
    weights: list[np.ndarray] | None = None  # all layers, in place of the model's
    biases: list[np.ndarray] | None = None
    frames: float = 0.0  # how much speech taught them

    def fold(self, network: Network) -> Network:
        """Linear layers merge into their neighbours, so an adapted network costs no more to run."""
        weights, biases = list(self.weights or network.weights), list(self.biases or network.biases)
        if self.lin is not None:
            by_frame = weights[0].reshape(len(network.window), network.dimension, -1)
            biases[0] = biases[0] + self.lin[-1] @ by_frame.sum(axis=0)
            weights[0] = (self.lin[:-1] @ by_frame).reshape(weights[0].shape)
        if self.lhn is not None:
            biases[-1] = biases[-1] + self.lhn[-1] @ weights[-1]
            weights[-1] = self.lhn[:-1] @ weights[-1]
        return replace(network, weights=weights, biases=biases)


@dataclass(frozen=True, eq=False)
class WeightChanges:
    """What is added to the weights of another toolkit's network, by the names that it gives them."""

    dense: dict[str, np.ndarray]  # by parameter
    low_rank: dict[str, list[np.ndarray]]  # by linear layer: [outputs, rank] times [rank, inputs]
    frames: float = 0.0  # how much speech taught them
    sentences: np.ndarray | None = None  # a checksum of each that did, so that a later check leaves it out


@dataclass(frozen=True, eq=False)
class Terms:
    """A person's names, terms and writing. It moves no number, and suits every kind of model.

    Equal ones hash alike, and cheaply, so they can be the keys of a cache.
    """

    terms: list[str]
    pronunciations: dict[str, list[str]]  # for a model with a lexicon: phones, joined by spaces
    replacements: dict[str, str] = field(default_factory=dict)  # what is meant, by what is heard
    writing: Writing | None = None
    text_weight: float = 1.0  # a factor on the weight that the model gives a text by default

    @classmethod
    def of(cls, entries: Sequence[str], writing: Writing | None = None) -> "Terms | None":
        """From a word list's entries. None if there is nothing."""
        terms, replacements = terms_and_replacements(entries)
        return cls(terms, {}, replacements, writing) if entries or writing else None

    @property
    def text(self) -> tuple[str, ...]:
        """The sentences of the writing. Empty if it has no weight."""
        return self.writing.sentences if self.writing and self.text_weight else ()

    @functools.cached_property
    def key(self) -> str:
        """A digest of all that it holds."""
        return hashlib.sha256(repr(self).encode(errors="replace")).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Terms) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def in_language_model(self, automaton: WordAutomaton, lexicon: Lexicon | None = None) -> WordAutomaton:
        """New words take the lexicon's spelling, since other toolkits match the two exactly."""
        spellings = Spellings(lexicon.entries if lexicon else ())
        if self.text:
            from asrtk.language.text_model import with_text

            automaton = with_text(automaton, self.text, self.text_weight, spellings)
        words = [spellings.find(word) or word for word in words_of(self.terms)]
        return with_words(automaton, words) if words else automaton

    def added_to(self, model: Model) -> Model:
        said = {
            word: {tuple(phones.split()): 1.0 for phones in variants}
            for word, variants in self.pronunciations.items()
        }
        known, language = model.lexicon, model.language_model
        lexicon = Lazy(lambda: known.value.with_entries(said))
        extended = replace(
            model,
            lexicon=lexicon,
            language_model=language and Lazy(lambda: self.in_language_model(language.value, lexicon.value)),
        )
        if "fingerprint" in vars(model):
            vars(extended)["fingerprint"] = model.fingerprint
        return extended


class SoleTerms(Terms):
    """Sets aside all terms before it, even the engine's. It is for trials, and is never stored."""


@dataclass(frozen=True, eq=False)
class SearchWeights:
    """How a speaker's sounds weigh against the language model. Options that are given outrank it."""

    lm_weight: float
    word_penalty: float


Step = (
    MeanTransform
    | TreeShifts
    | WeightUpdate
    | FeatureTransform
    | CepstralMap
    | NetworkLayers
    | WeightChanges
    | Terms
    | SearchWeights
)
Chain = Sequence[Step]


def moving_steps(chain: Chain) -> Chain:
    """The steps that move numbers."""
    return [step for step in chain if not isinstance(step, Terms | SearchWeights)]


def search_in(chain: Chain, search: SearchDefaults) -> SearchDefaults:
    fitted = next((step for step in reversed(chain) if isinstance(step, SearchWeights)), None)
    return replace(search, **vars(fitted)) if fitted else search


def rounded(chain: Chain) -> list[Step]:
    return [step.rounded() if isinstance(step, TreeShifts) else step for step in chain]


@functools.lru_cache(maxsize=64)
def _merged(earlier: Terms, later: Terms) -> Terms:
    if isinstance(later, SoleTerms):
        return later
    texts = [step for step in (earlier, later) if step.writing]
    writing = functools.reduce(joined, filter(None, [earlier.writing, later.writing])) if texts else None
    return Terms(
        list(dict.fromkeys([*earlier.terms, *later.terms])),
        earlier.pronunciations | later.pronunciations,
        earlier.replacements | later.replacements,
        writing,
        # A weight that was chosen for one text says nothing of a larger one.
        next((step.text_weight for step in reversed(texts) if step.writing == writing), 1.0),
    )


def terms_in(*steps: Step | None) -> Terms | None:
    """All together. A later step's pronunciations and replacements win."""
    found = [step for step in steps if isinstance(step, Terms)]
    return functools.reduce(_merged, found) if found else None


def inheriting(chain: Chain, prior: Chain) -> Chain:
    """The chain with the prior's words and search weights, which no learner sees. Its own win."""
    steps = [*prior, *chain]
    search = [step for step in steps if isinstance(step, SearchWeights)][-1:]
    return [*moving_steps(chain), *search, *filter(None, [terms_in(*steps)])]


def compose(later: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
    """One [A b] that does the work of two."""
    if earlier is None:
        return later
    combined = later[:, :-1] @ earlier
    combined[:, -1] += later[:, -1]
    return combined


def _apply_step(model: Model, step: Step) -> Model:
    if isinstance(step, FeatureTransform):
        transform = compose(step.matrix, model.transform)
        return replace(model, transform=transform, emission=model.canonical or model.emission, canonical=None)
    if isinstance(step, CepstralMap):
        projection = model.projection or Projection.linear(np.eye(model.front_end.dimension))
        return replace(model, projection=step.before(projection))
    if isinstance(step, NetworkLayers):
        return replace(model, emission=step.fold(model.network))
    if isinstance(step, WeightChanges):
        raise AsrtkError(f"{model.name} cannot take the adaptation of a neural model")
    assert not isinstance(step, Terms | SearchWeights)
    mixtures = model.mixtures
    pools, weights = list(mixtures.pools), list(mixtures.weights)
    if isinstance(step, WeightUpdate):
        weights[step.stream] = step.reweigh(mixtures)
    else:
        pools[step.stream] = step.move(pools[step.stream])
    return replace(model, emission=mixtures.with_parameters(pools, weights), canonical=None)


def apply_chain(model: Model, chain: Chain) -> Model:
    for step in moving_steps(chain):
        # An eigenspace describes transforms of the unadapted model only.
        model = replace(_apply_step(model, step), eigenspace=None)
    if (search := search_in(chain, model.search)) != model.search:
        model = replace(model, search=search)
    return terms.added_to(model) if (terms := terms_in(*chain)) else model


def _arrays_of(value: object) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _arrays_of(item)
    elif isinstance(value, dict):
        yield from _arrays_of(list(value.values()))
    elif is_dataclass(value):
        yield from _arrays_of([getattr(value, part.name) for part in fields(value)])


def chain_digests(chain: Chain) -> dict[str, str]:
    """Name a chain, and the part of it that moves features, as statistics record them. No steps gives ""."""
    moving = [step for step in chain if isinstance(step, FeatureTransform | CepstralMap)]
    parts = {"adaptation": moving_steps(chain), "feature_space": moving}
    return {name: digest(_arrays_of(steps)) if steps else "" for name, steps in parts.items()}
