"""A complete recogniser: front end, units, emissions, lexicon and, optionally, a language model."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.network import Network
from asrtk.acoustic.units import Units
from asrtk.base.errors import AsrtkError
from asrtk.frontend.dynamics import Projection, affine
from asrtk.frontend.settings import FrontEnd
from asrtk.language.automaton import WordAutomaton
from asrtk.language.lexicon import Lexicon

Value = TypeVar("Value")


class Lazy(Generic[Value]):
    """A large part of a model that is read only if a command needs it."""

    def __init__(self, read: Callable[[], Value]) -> None:
        self._read = read

    @classmethod
    def of(cls, value: Value) -> "Lazy[Value]":
        return cls(lambda: value)

    @cached_property
    def value(self) -> Value:
        return self._read()


@dataclass(frozen=True)
class SearchDefaults:
    """Natural logs. They depend on the range of the model's likelihoods, so the model carries them."""

    lm_weight: float = 16.0
    word_penalty: float = 0.0
    silence_penalty: float = 0.0
    noise_penalty: float = 40.0
    beam: float = 160.0


def digest(arrays: Iterable[np.ndarray]) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return hashed.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Model:
    front_end: FrontEnd
    units: Units
    emission: Mixtures | Network
    lexicon: Lazy[Lexicon]
    language_model: Lazy[WordAutomaton] | None = None
    # Speaker-adaptive training leaves two sets of Gaussians. `emission` serves unadapted frames; these
    # take over once a speaker has a constrained transform.
    canonical: Mixtures | None = None
    projection: Projection | None = None
    transform: np.ndarray | None = None  # a speaker's constrained transform [A b], after the projection
    search: SearchDefaults = SearchDefaults()
    rejection_thresholds: dict[str, float] = field(default_factory=dict)  # by background
    eigenspace: Lazy[Eigenspace] | None = None  # of the training speakers, if there were enough
    # What an export needs of the toolkit that the model came from, as JSON values and arrays.
    origin: Lazy[dict] | None = None
    name: str = "the model"  # for messages; not stored

    def __post_init__(self) -> None:
        self.units.cover(self.emission.state_count)

    @property
    def mixtures(self) -> Mixtures:
        if isinstance(self.emission, Network):
            raise AsrtkError(
                f"{self.name} is a hybrid model and has no Gaussians. Adapt it with `asrtk adapt` or "
                "`asrtk adapt-ann`, or give this command the Gaussian model that it was trained from"
            )
        return self.emission

    @property
    def network(self) -> Network:
        if not isinstance(self.emission, Network):
            raise AsrtkError(
                f"{self.name} is a Gaussian model and has no network. Adapt it with `asrtk adapt`, "
                "`asrtk adapt-smap` or `asrtk adapt-mllr`, or train a hybrid with `asrtk train-ann`"
            )
        return self.emission

    @cached_property
    def fingerprint(self) -> str:
        """Names the parameters. Stored files refer to it, so what goes into it must never change."""
        arrays = [self.units.states, *([] if self.transform is None else [self.transform])]
        if isinstance(self.emission, Network):
            return digest(arrays + self.emission.weights)
        for pool in self.emission.pools:
            arrays += [pool.means, pool.variances]
        return digest(arrays + self.emission.weights)

    @cached_property
    def log_jacobian(self) -> float:
        """Added per frame, this makes likelihoods with and without the transform comparable."""
        return 0.0 if self.transform is None else float(np.linalg.slogdet(self.transform[:, :-1])[1])

    @property
    def is_trained_adaptive(self) -> bool:
        """By `train-hmm --sat`, and not by another toolkit."""
        return self.canonical is not None and self.origin is None

    def view(self, frames: np.ndarray) -> np.ndarray:
        """The front end's frames as the emissions see them."""
        if self.projection is not None:
            frames = self.projection(frames)
        return frames if self.transform is None else affine(frames, self.transform)

    def scorer(self, frames: np.ndarray, background: str | None = None) -> Scorer:
        return self.emission.scorer(self.view(frames), background)

    def faults(self) -> str | None:
        """Say what is wrong with a model that was read or imported."""
        seen = self.front_end.dimension if self.projection is None else len(self.projection.matrix)
        if seen != self.emission.dimension:
            return f"a front end of {seen} values a frame, but emissions of {self.emission.dimension}"
        if self.canonical is not None and not np.array_equal(
            self.canonical.codebook_start, self.mixtures.codebook_start
        ):
            return "speaker-adapted and unadapted Gaussians that do not correspond"
        return (
            self.emission.faults()
            or (self.canonical.faults() if self.canonical else None)
            or self.units.faults(self.emission.state_count)
        )
