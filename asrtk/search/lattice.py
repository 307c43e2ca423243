"""Word lattices: posteriors and N-best lists."""

import heapq
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrtk.search._beam import carry

_END = -1


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are (time, language-model state), so every path has its exact score. Node 0 starts."""

    # Of dtype EDGE, by start time. `score` is acoustic and weighted language scores; `language`, the latter.
    edges: np.ndarray
    finals: np.ndarray  # per node; minus infinity unless a sentence can end there
    words: Mapping[int, str]  # a pause or a noise is -1
    scale: float  # turns scores into log probabilities

    def _ahead(self, scores: np.ndarray, finals: np.ndarray, summing: bool = False) -> np.ndarray:
        ahead, backwards = finals.copy(), self.edges[::-1]
        carry(backwards["target"], backwards["source"], scores[::-1], ahead, summing)
        return ahead

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each edge's posterior."""
        sources, targets, scores = (
            self.edges["source"],
            self.edges["target"],
            self.edges["score"] * self.scale,
        )
        ahead, behind = (
            self._ahead(scores, self.finals * self.scale, True),
            np.full(len(self.finals), -np.inf),
        )
        behind[0] = 0
        carry(sources, targets, scores, behind, True)
        return np.exp(behind[sources] + scores + ahead[targets] - ahead[0])

    def rivals(self, start: int, stop: int) -> dict[str | None, float]:
        """The probability of each word that may be spoken in the middle of these frames. None is no word."""
        middle, posteriors = (start + stop - 1) // 2, dict[str | None, float]()
        overlapping = np.flatnonzero((self.edges["start"] <= middle) & (middle < self.edges["stop"]))
        sums = np.bincount(self.edges["word"][overlapping] + 1, self._shares[overlapping])
        for slot in np.flatnonzero(sums).tolist():
            word = self.words.get(slot - 1)  # two of the language model's words may be one of the lexicon's
            posteriors[word] = posteriors.get(word, 0.0) + float(sums[slot])
        return posteriors

    def posterior(self, word: str, start: int, stop: int) -> float:
        return min(1.0, self.rivals(start, stop).get(word, 0.0))

    @cached_property
    def _leaving_ranges(self) -> np.ndarray:
        times = np.zeros(len(self.finals), np.int32)
        times[self.edges["target"]] = self.edges["stop"]
        firsts = np.searchsorted(self.edges["start"], np.arange(times.max() + 2, dtype=np.int32))
        return np.column_stack([firsts[times], firsts[times + 1]])

    def _leaving(self, node: int) -> np.ndarray:
        """A node's edges start at one time, so only those of that time are searched."""
        low, high = self._leaving_ranges[node].tolist()
        return low + np.flatnonzero(self.edges["source"][low:high] == node)

    def best_words(self, factor: float, credit: float) -> list[str]:
        """The best path if the words' language scores are multiplied by `factor`, and each gets `credit`."""
        edges, path, node = self.edges, [], 0
        scores = edges["score"] + (edges["word"] >= 0) * ((factor - 1) * edges["language"] + credit)
        onwards = scores + self._ahead(scores, factor * self.finals)[edges["target"]]
        while len(leaving := self._leaving(node)):
            _, node, word = edges[leaving[onwards[leaving].argmax()]].tolist()[:3]
            path.append(word)
        return [self.words[word] for word in path if word >= 0]

    def best_sentences(self, count: int) -> list[tuple[list[str], float]]:
        """The best distinct word sequences with their scores, by A* search with exact estimates."""
        ahead = self._ahead(self.edges["score"], self.finals).tolist()
        queue: list[tuple[float, float, int, tuple[str, ...]]] = [(-ahead[0], 0.0, 0, ())]
        visited, visits = set(), Counter[int]()
        sentences: list[tuple[list[str], float]] = []
        while queue and len(sentences) < count:
            _, score, node, words = heapq.heappop(queue)
            if (node, words) in visited or (node != _END and visits[node] >= count):
                continue
            visited.add((node, words))
            if node == _END:
                sentences.append((list(words), score))
                continue
            visits[node] += 1
            if (total := score + float(self.finals[node])) > -np.inf:
                heapq.heappush(queue, (-total, total, _END, words))
            for _, target, word, *_, edge_score in self.edges[self._leaving(node)].tolist():
                if ahead[target] > -np.inf:
                    longer = (*words, self.words[word]) if word >= 0 else words
                    heapq.heappush(
                        queue, (-score - edge_score - ahead[target], score + edge_score, target, longer)
                    )
        return sentences
