"""Word lattices: posteriors and N-best lists."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# From a language-model state and a span's label, to each (next state, score).
Advance = Callable[[int, int], Iterable[tuple[int, float]]]


class Edge(NamedTuple):
    source: int
    target: int
    word: str | None  # None for a pause or a noise
    start: int
    stop: int
    score: float  # acoustic and weighted language scores together
    language: float = 0.0  # the weighted language score alone


def _log_add(a: float, b: float) -> float:
    if a < b:
        a, b = b, a
    return a if b == -math.inf else a + math.log1p(math.exp(b - a))


@dataclass(frozen=True)
class Lattice:
    """Nodes are (time, language-model state), so every path has its exact score. Node 0 starts."""

    edges: list[Edge]  # by start time
    finals: dict[int, float]
    node_count: int
    scale: float  # turns scores into log probabilities

    def _scores_to_end(self, combine: Callable[[float, float], float]) -> list[float]:
        ahead = [-math.inf] * self.node_count
        for node, score in self.finals.items():
            ahead[node] = score * self.scale
        for edge in reversed(self.edges):
            ahead[edge.source] = combine(ahead[edge.source], edge.score * self.scale + ahead[edge.target])
        return ahead

    @cached_property
    def _word_edges(self) -> dict[str | None, list[tuple[int, int, float]]]:
        ahead = self._scores_to_end(_log_add)
        behind = [0.0] + [-math.inf] * (self.node_count - 1)
        spans = defaultdict(list)
        for edge in self.edges:
            through = behind[edge.source] + edge.score * self.scale
            behind[edge.target] = _log_add(behind[edge.target], through)
            spans[edge.word].append(
                (edge.start, edge.stop, math.exp(through + ahead[edge.target] - ahead[0]))
            )
        return spans

    def posterior(self, word: str, start: int, stop: int) -> float:
        """The probability that `word` is being spoken in the middle of these frames."""
        middle = (start + stop - 1) // 2
        return min(1.0, sum(share for a, b, share in self._word_edges.get(word, []) if a <= middle < b))

    def best_words(self, factor: float, credit: float) -> list[str]:
        """The best path if the words' language scores are multiplied by `factor`, and each gets `credit`."""
        best: dict[int, tuple[float, tuple[str, ...]]] = {0: (0.0, ())}
        for edge in self.edges:
            score, words = best[edge.source]
            if edge.word is not None:
                score, words = score + (factor - 1) * edge.language + credit, (*words, edge.word)
            best[edge.target] = max(best.get(edge.target, (-math.inf, ())), (score + edge.score, words))
        ends = ((best[node][0] + factor * score, best[node][1]) for node, score in self.finals.items())
        return list(max(ends, default=(0, ()))[1])

    def best_sentences(self, count: int) -> list[tuple[list[str], float]]:
        """The best distinct word sequences with their scores, by A* search with exact estimates."""
        ahead = self._scores_to_end(max)
        leaving = defaultdict(list)
        for edge in self.edges:
            if ahead[edge.target] > -math.inf:
                leaving[edge.source].append(edge)
        end = -1
        queue: list[tuple[float, float, int, tuple[str, ...]]] = [(-ahead[0], 0.0, 0, ())]
        visited = set()
        found: list[tuple[list[str], float]] = []
        visits = [0] * self.node_count
        while queue and len(found) < count:
            _, score, node, words = heapq.heappop(queue)
            if (node, words) in visited or (node != end and visits[node] >= count):
                continue
            visited.add((node, words))
            if node == end:
                found.append((list(words), score))
                continue
            visits[node] += 1
            if node in self.finals:
                total = score + self.finals[node]
                heapq.heappush(queue, (-total * self.scale, total, end, words))
            for edge in leaving[node]:
                longer = words if edge.word is None else (*words, edge.word)
                total = score + edge.score
                heapq.heappush(queue, (-total * self.scale - ahead[edge.target], total, edge.target, longer))
        return found


def expand(
    spans: Iterable[tuple[int, int, int, float]],
    frames: int,
    start_state: int,
    advance: Advance,
    end_score: Callable[[int], float],
    word_of: Callable[[int], str | None],
    scale: float,
) -> Lattice:
    """Join (label, start, stop, acoustic score) spans that meet in time, and add language scores."""
    best: dict[tuple[int, int, int], float] = {}
    for label, start, stop, acoustic in spans:
        best[start, stop, label] = max(acoustic, best.get((start, stop, label), -math.inf))
    nodes: dict[int, dict[int, int]] = defaultdict(dict, {0: {start_state: 0}})
    edges, count = [], 1
    for (start, stop, label), acoustic in sorted(best.items()):
        word, targets = word_of(label), nodes[stop]
        for state, source in nodes[start].items():
            for following, language in advance(state, label):
                if following not in targets:
                    targets[following], count = count, count + 1
                edges.append(
                    Edge(source, targets[following], word, start, stop, acoustic + language, language)
                )
    finals = {node: end_score(state) for state, node in nodes[frames].items()}
    return Lattice(edges, {node: score for node, score in finals.items() if score > -math.inf}, count, scale)
