"""What a report shows: systems pooled over their draws, each compared with its table's baseline."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from asrtk.evaluate.errors import ErrorCounts, Scores, pooled
from asrtk.evaluate.significance import Comparison, Interval, bootstrap_interval, paired_test

BASELINE = "unadapted"
_SIGNIFICANCE_LEVEL = 0.01


@dataclass(frozen=True)
class Draw:
    """One decoding of a test set."""

    table: str
    method: str
    amount: float | None
    unit: str
    scores: Scores
    speakers: dict[str, str]  # by utterance
    counted: str = "word"  # or character


@dataclass(frozen=True)
class System:
    method: str
    amount: float | None
    draws: int
    scores: Scores
    wer: float
    interval: Interval | None  # None for one utterance
    speakers: dict[str, ErrorCounts]
    change: Comparison | None  # from the baseline
    before: dict[str, float]  # the baseline's rate for each speaker, on this system's utterances
    harmed: list[str]  # the speakers who are worse beyond chance

    @property
    def extent(self) -> Interval:
        """What a chart draws."""
        return self.interval or (self.wer, self.wer)

    @property
    def worse_speakers(self) -> list[str]:
        return [name for name, rate in self.before.items() if self.speakers[name].wer > rate]


@dataclass(frozen=True)
class Table:
    name: str
    unit: str
    systems: list[System]  # the baseline first, if there is one
    counted: str = "word"  # or character

    @property
    def rate_title(self) -> str:
        return f"{self.counted} error rate (%)"

    @property
    def baseline(self) -> System | None:
        return self.systems[0] if self.systems[0].method == BASELINE else None

    @property
    def best(self) -> System:
        adapted = [system for system in self.systems if system.method != BASELINE]
        return min(adapted or self.systems, key=lambda system: system.wer)

    @property
    def amounts(self) -> list[float]:
        return sorted({system.amount for system in self.systems if system.amount is not None})

    def by_method(self) -> dict[str, list[System]]:
        methods = defaultdict(list)
        for system in self.systems:
            methods[system.method].append(system)
        return dict(methods)

    def label(self, system: System) -> str:
        return system.method if system.amount is None else f"{system.method}, {self.unit} = {system.amount:g}"


@dataclass(frozen=True)
class TreeNode:
    parent: int  # -1 at the root
    gaussians: int
    frames: float
    shift: float  # in standard deviations


@dataclass(frozen=True)
class Tree:
    caption: str
    nodes: dict[int, TreeNode]  # parents before their children


@dataclass(frozen=True)
class Experiment:
    name: str
    notes: str
    tables: list[Table]
    confidences: dict[str, list[float]]  # by caption
    tree: Tree | None


def tabulate(draws: Iterable[Draw]) -> list[Table]:
    """Group draws into tables and methods, in the order in which those first appear."""
    tables = defaultdict(list)
    for draw in draws:
        tables[draw.table].append(draw)
    return [_table(name, members) for name, members in tables.items()]


def mean_tree(trees: Sequence[dict[int, TreeNode]]) -> dict[int, TreeNode]:
    """Average speakers' trees of one shape."""
    return {
        number: TreeNode(
            node.parent,
            node.gaussians,
            fmean(tree[number].frames for tree in trees),
            fmean(tree[number].shift for tree in trees),
        )
        for number, node in trees[0].items()
    }


def _table(name: str, draws: list[Draw]) -> Table:
    groups = defaultdict(list)
    for draw in draws:
        groups[draw.method, draw.amount].append(draw)
    methods = list(dict.fromkeys([BASELINE, *(draw.method for draw in draws)]))
    keys = sorted(groups, key=lambda key: (methods.index(key[0]), key[1] is not None, key[1]))
    # A baseline may be measured at each amount, as when the amount is a property of the test set.
    baselines = {key[1]: pooled(draw.scores for draw in groups[key]) for key in keys if key[0] == BASELINE}
    first = next(iter(baselines.values()), None)
    systems = [
        _system(groups[key], None if key[0] == BASELINE else baselines.get(key[1], first)) for key in keys
    ]
    units = (draw.unit for draw in draws if draw.amount is not None and draw.unit not in ("", "-"))
    return Table(name, next(units, "amount"), systems, draws[0].counted)


def _is_harmed(scores: Scores, baseline: Scores, speakers: dict[str, str], name: str) -> bool:
    shared = scores.utterances.keys() & baseline.utterances.keys()
    speaker_counts = {key: scores.utterances[key] for key in sorted(shared) if speakers.get(key) == name}
    rate, before = (
        sum((side[key] for key in speaker_counts), ErrorCounts()).wer
        for side in (speaker_counts, baseline.utterances)
    )
    return rate > before and paired_test(speaker_counts, baseline.utterances).p_value < _SIGNIFICANCE_LEVEL


def _system(draws: list[Draw], baseline: Scores | None) -> System:
    scores = pooled(draw.scores for draw in draws)
    speakers = {
        name: draw.speakers[name]
        for draw in draws
        for name in draw.scores.utterances
        if name in draw.speakers
    }
    change, before, harmed = None, {}, []
    if baseline is not None and not scores.utterances.keys().isdisjoint(baseline.utterances):
        change = paired_test(scores.utterances, baseline.utterances, speakers)
        before = {name: counts.wer for name, counts in baseline.by_speaker(speakers).items()}
        harmed = [name for name in before if _is_harmed(scores, baseline, speakers, name)]
    interval = bootstrap_interval(scores.utterances, speakers)
    return System(
        draws[0].method,
        draws[0].amount,
        len(draws),
        scores,
        scores.total.wer,
        interval,
        scores.by_speaker(speakers),
        change,
        before,
        harmed,
    )
