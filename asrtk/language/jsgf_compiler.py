"""Grammar rules to a word automaton that never has empty arcs.

Removing empty arcs afterwards squares the size of loops over long lists. Instead each part is built
between sets of states, and adds only its sentences that have words; whoever holds a part that can be
empty widens its neighbours' sets.
"""

import contextlib
import graphlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.language.compiling import WordAutomaton, grammar_automaton

States = dict[int, float]  # each with the log probability of entering or leaving by it
Arcs = dict[tuple[int, str, int], float]  # by source, word and target

_LOG_ZERO = -math.inf
_START, _FINAL = 0, 1
_MERGING_ROUNDS = 3
_NODES_PER_LEVEL = 3  # a bracket or rule may hold a choice of series of repeats


class Node:
    empty: float = _LOG_ZERO  # the log probability of matching no words


@dataclass(eq=False)
class Word(Node):
    text: str


@dataclass(eq=False)
class RuleUse(Node):
    name: str
    line: int


@dataclass(eq=False)
class Series(Node):
    items: list[Node]


@dataclass(eq=False)
class Choice(Node):
    options: list[tuple[float, Node]]  # with log probabilities


@dataclass(eq=False)
class Repeat(Node):
    body: Node
    may_skip: bool
    may_loop: bool


def compile_rules(rules: dict[str, Node], public: list[str], source: str) -> WordAutomaton:
    root = Choice([(-math.log(len(public)), RuleUse(name, 0)) for name in public])
    nodes = {name: list(_post_order(body)) for name, body in rules.items()}
    finite = _finite_rules(nodes, source)
    _check_expanded_size(nodes, finite, public, source)
    recursive = rules.keys() - set(finite)
    _mark_empty((node for name in finite for node in nodes[name]), rules)
    remaining = [node for name in rules if name in recursive for node in nodes[name]] + list(
        _post_order(root)
    )
    for _ in range(limits.MAX_GRAMMAR_NESTING + 1):
        if not _mark_empty(remaining, rules):
            break
    builder = _Builder(rules, recursive, source)
    builder.build(root, {_START: 0.0}, {_FINAL: 0.0}, frozenset(), 0)
    finals = {_FINAL: 0.0} | ({_START: root.empty} if root.empty > _LOG_ZERO else {})
    arcs = _trimmed(builder.finished_arcs(), finals)
    if not arcs:
        raise AsrtkError(f"{source}: the grammar allows no sentence with words")
    arcs = _trimmed(_merged(_with_fewer_final_arcs(arcs, finals), finals), finals)
    number = {old: new for new, old in enumerate(sorted({_START, *(target for _, _, target in arcs)}))}
    return grammar_automaton(
        ((number[start], word, score, number[end]) for (start, word, end), score in arcs.items()),
        {number[state]: score for state, score in finals.items() if state in number},
    )


def _post_order(node: Node) -> Iterator[Node]:
    if isinstance(node, Series):
        for item in node.items:
            yield from _post_order(item)
    elif isinstance(node, Choice):
        for _, option in node.options:
            yield from _post_order(option)
    elif isinstance(node, Repeat):
        yield from _post_order(node.body)
    yield node


def _finite_rules(nodes: dict[str, list[Node]], source: str) -> list[str]:
    """The rules that lead to no recursion, each after those that it uses."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for name, parts in nodes.items():
        uses = [node for node in parts if isinstance(node, RuleUse)]
        for use in uses:
            if use.name not in nodes:
                raise AsrtkError(f"{source}, line {use.line}: the rule <{use.name}> is not defined")
        sorter.add(name, *(use.name for use in uses))
    with contextlib.suppress(graphlib.CycleError):  # the sorter still gives all that no cycle blocks
        sorter.prepare()
    finite: list[str] = []
    while ready := sorter.get_ready():
        finite += ready
        sorter.done(*ready)
    return finite


def _too_large_error(source: str) -> AsrtkError:
    return AsrtkError(f"{source}: the grammar expands past the limit of {limits.MAX_GRAMMAR_ARCS:,} arcs")


def _check_expanded_size(
    nodes: dict[str, list[Node]], finite: list[str], public: list[str], source: str
) -> None:
    """Refuse rules that multiply one another before any of them is expanded."""
    sizes: dict[str, int] = {}
    for name in finite:
        size = sum(sizes[node.name] if isinstance(node, RuleUse) else 1 for node in nodes[name])
        sizes[name] = min(size, limits.MAX_GRAMMAR_ARCS + 1)
    if sum(sizes.get(name, 0) for name in public) > limits.MAX_GRAMMAR_ARCS:
        raise _too_large_error(source)


def _mark_empty(nodes: Iterable[Node], rules: dict[str, Node]) -> bool:
    """Update each node's `empty` from its parts'. Returns whether any changed."""
    changed = False
    for node in nodes:
        before = node.empty
        if isinstance(node, Series):
            node.empty = sum(item.empty for item in node.items)
        elif isinstance(node, Choice):
            node.empty = max((score + option.empty for score, option in node.options), default=_LOG_ZERO)
        elif isinstance(node, Repeat):
            node.empty = 0.0 if node.may_skip else node.body.empty
        elif isinstance(node, RuleUse):
            node.empty = rules[node.name].empty
        changed |= node.empty != before
    return changed


def _shifted(states: States, score: float) -> States:
    return {state: old + score for state, old in states.items()} if score > _LOG_ZERO else {}


class _Builder:
    def __init__(self, rules: dict[str, Node], recursive: set[str], source: str) -> None:
        self.rules, self.recursive, self.source = rules, recursive, source
        self.arcs: Arcs = {}
        self.last_state, self.work = _FINAL, 0
        self.open_rules: dict[str, int] = {}  # the state at which each recursive one starts again
        self.restarts: dict[int, States] = defaultdict(dict)  # where a state leads without a word

    def build(self, node: Node, sources: States, targets: States, ends: frozenset[str], depth: int) -> None:
        """Add the node's sentences that have words. `ends` names the open rules that end with it."""
        if depth > _NODES_PER_LEVEL * (limits.MAX_GRAMMAR_NESTING + 2):
            raise AsrtkError(f"{self.source}: nested past the limit of {limits.MAX_GRAMMAR_NESTING} levels")
        self._count_work(len(sources) * len(targets) if isinstance(node, Word) else len(sources))
        if isinstance(node, Word):
            for start, entering in sources.items():
                for end, leaving in targets.items():
                    self._add_arc(start, node.text, end, entering + leaving)
        elif isinstance(node, Choice):
            for score, option in node.options:
                self.build(option, _shifted(sources, score), targets, ends, depth + 1)
        elif isinstance(node, Repeat):
            loop_state = {self._new_state(): 0.0} if node.may_loop else {}
            self.build(
                node.body,
                sources | loop_state,
                targets | loop_state,
                frozenset() if loop_state else ends,
                depth + 1,
            )
        elif isinstance(node, Series):
            self._build_series(node.items, sources, targets, ends, depth + 1)
        elif isinstance(node, RuleUse):
            self._build_rule(node, sources, targets, ends, depth + 1)

    def finished_arcs(self) -> Arcs:
        """Let each arc into a point of right recursion also enter the rule's start."""
        pending = [(arc, score) for arc, score in self.arcs.items() if arc[2] in self.restarts]
        while pending:
            (start, word, end), score = pending.pop()
            for restart, extra in self.restarts.get(end, {}).items():
                self._count_work(1)
                self._add_arc(start, word, restart, score + extra)
                pending.append(((start, word, restart), score + extra))
        return self.arcs

    def _build_series(
        self, items: list[Node], sources: States, targets: States, ends: frozenset[str], depth: int
    ) -> None:
        between = [self._new_state() for _ in items[1:]]
        exits = [targets]
        for state, following in zip(reversed(between), reversed(items), strict=False):
            exits.append({state: 0.0} | _shifted(exits[-1], following.empty))
            self._count_work(len(exits[-1]) - 1)
        for position, item in enumerate(items):
            entries = sources | {between[position - 1]: 0.0} if position else sources
            self.build(item, entries, exits.pop(), frozenset() if exits else ends, depth)
            sources = _shifted(sources, item.empty)

    def _build_rule(
        self, use: RuleUse, sources: States, targets: States, ends: frozenset[str], depth: int
    ) -> None:
        if use.name not in self.recursive:
            self.build(self.rules[use.name], sources, targets, ends, depth)
        elif use.name not in self.open_rules:
            restart = self.open_rules[use.name] = self._new_state()
            self.build(self.rules[use.name], sources | {restart: 0.0}, targets, ends | {use.name}, depth)
            del self.open_rules[use.name]
        elif use.name in ends:
            restart = self.open_rules[use.name]
            for state, score in sources.items():
                if state > restart:  # from older states, no word has passed since the rule began
                    self.restarts[state][restart] = max(score, self.restarts[state].get(restart, _LOG_ZERO))
        else:
            raise AsrtkError(
                f"{self.source}, line {use.line}: <{use.name}> refers to itself before its end; "
                "only right recursion is supported, so write a loop with * or +"
            )

    def _new_state(self) -> int:
        self.last_state += 1
        return self.last_state

    def _add_arc(self, start: int, word: str, end: int, score: float) -> None:
        self.arcs[start, word, end] = max(score, self.arcs.get((start, word, end), _LOG_ZERO))

    def _count_work(self, work: int) -> None:
        self.work += work
        if self.work > limits.MAX_GRAMMAR_ARCS:
            raise _too_large_error(self.source)


def _reached(seeds: Iterable[int], links: Iterable[tuple[int, int]]) -> set[int]:
    following = defaultdict(set)
    for start, end in links:
        following[start].add(end)
    reached, pending = set(seeds), list(seeds)
    while pending:
        fresh = following[pending.pop()] - reached
        reached |= fresh
        pending += fresh
    return reached


def _trimmed(arcs: Arcs, finals: States) -> Arcs:
    useful = _reached([_START], ((start, end) for start, _, end in arcs))
    useful &= _reached(finals, ((end, start) for start, _, end in arcs))
    return {arc: score for arc, score in arcs.items() if arc[0] in useful and arc[2] in useful}


def _with_fewer_final_arcs(arcs: Arcs, finals: States) -> Arcs:
    """Make a state final if each arc into it has a twin into the final state, and drop the twins."""
    gaps = defaultdict(set)
    for (start, word, end), score in arcs.items():
        gaps[end].add(round(arcs.get((start, word, _FINAL), _LOG_ZERO) - score, 9))
    ending = {state: max(gap) for state, gap in gaps.items() if len(gap) == 1 and _LOG_ZERO < max(gap) <= 0}
    ending.pop(_FINAL, None)
    finals.update(ending)
    twins = {(start, word, _FINAL) for start, word, end in arcs if end in ending}
    return {arc: score for arc, score in arcs.items() if arc not in twins}


def _merged(arcs: Arcs, finals: States) -> Arcs:
    """Redirect arcs among states with the same future to the first of them."""
    for _ in range(_MERGING_ROUNDS):
        leaving = defaultdict(set)
        for (start, word, end), score in arcs.items():
            leaving[start].add((word, end, round(score, 9)))
        first_with_future: dict[object, int] = {}
        representative = {
            state: first_with_future.setdefault((finals.get(state), frozenset(leaving[state])), state)
            for state in sorted(leaving)
        }
        if len(first_with_future) == len(representative):
            break
        old, arcs = arcs, {}
        for (start, word, end), score in old.items():
            if representative[start] == start:
                arc = (start, word, representative.get(end, end))
                arcs[arc] = max(score, arcs.get(arc, _LOG_ZERO))
    return arcs
