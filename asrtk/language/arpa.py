"""Back-off n-gram models in ARPA form."""

import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from asrtk.base import limits
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.ngrams import NGrams, NGramTable
from asrtk.language.spelling import SENTENCE_MARKS
from asrtk.language.sphinx_lm import is_sphinx_lm, read_sphinx_lm

_LOG_ZERO = -99.0  # ARPA's logarithm of zero
_ROWS_AT_ONCE = 100_000
_COUNT = re.compile(r"ngram\s*(\d{1,18})\s*=\s*(\d{1,30})", re.IGNORECASE)
_SECTION = re.compile(r"\\\s*(\d{1,18})\s*-\s*grams\s*:", re.IGNORECASE)


def read_ngrams(path: Path) -> NGrams:
    """Read an ARPA file, gzipped or not, or a Sphinx .lm.bin."""
    if is_sphinx_lm(path):
        return read_sphinx_lm(path)
    lines = read_lines(path)
    claimed, number, mark = _read_header(lines, path)
    index: dict[str, int] = {}
    tables: list[NGramTable] = []
    while mark.lower() != "\\end\\":
        match = _SECTION.fullmatch(mark)
        order = int(match[1]) if match else 0
        if not len(tables) < order <= (limits.MAX_NGRAM_ORDER if tables else 1):
            raise AsrtkError(
                f"{path}, line {number}: expected \\{len(tables) + 1}-grams:, found {mark[:80]!r}"
            )
        tables += [_Section(path, absent, index).table() for absent in range(len(tables) + 1, order)]
        section = _Section(path, order, index)
        number, mark = section.read(lines)
        tables.append(section.table())
        if (expected := claimed.pop(order, 0)) != section.listed:
            log.warning(
                "%s: the header claims %d %d-grams, but it has %d", path, expected, order, section.listed
            )
    for order, expected in claimed.items():
        if expected:
            log.warning("%s: the header claims %d %d-grams, but it has 0", path, expected, order)
    if not index:
        raise AsrtkError(f"{path}: the language model has no words")
    while not len(tables[-1].words) and not tables[-2].log_backoffs.any():
        tables.pop()
    return NGrams([word.lower() if word.lower() in SENTENCE_MARKS else word for word in index], tables)


def write_arpa(stream: TextIO, ngrams: NGrams) -> None:
    stream.write("\\data\\\n")
    for order, table in enumerate(ngrams.tables, 1):
        stream.write(f"ngram {order}={len(table.words)}\n")
    spellings = np.array(ngrams.vocabulary, object)
    for order, table in enumerate(ngrams.tables, 1):
        stream.write(f"\n\\{order}-grams:\n")
        line_format = "%.7g\t%s\t%.7g\n" if order < len(ngrams.tables) else "%.7g\t%s%.0s\n"
        in_order = np.lexsort(table.words.T[::-1])  # some readers need it
        for start in range(0, len(in_order), _ROWS_AT_ONCE):
            rows = in_order[start : start + _ROWS_AT_ONCE]
            probabilities, backoffs = (
                np.maximum(logs[rows].astype(np.float64) / math.log(10), _LOG_ZERO).tolist()
                for logs in (table.log_probabilities, table.log_backoffs)
            )
            words = map(" ".join, spellings[table.words[rows]].tolist())
            stream.writelines(line_format % row for row in zip(probabilities, words, backoffs, strict=True))
    stream.write("\n\\end\\\n")


def _truncation_error(path: Path) -> AsrtkError:
    return AsrtkError(f"{path}: the end mark \\end\\ is missing, so the file is cut off")


def _read_header(lines: Iterator[tuple[int, str]], path: Path) -> tuple[dict[int, int], int, str]:
    """The count claimed for each order, and the number and text of the line after them."""
    for number, line in lines:
        if line.lower() == "\\data\\":  # a preamble may mention the mark, but not on a line of its own
            break
        if line.startswith("#JSGF"):
            raise AsrtkError(f"{path}, line {number}: is a JSGF grammar, not an ARPA model; use `grammar=`")
    else:
        raise AsrtkError(f"{path}: is not an ARPA language model: it has no \\data\\ line")
    claimed: dict[int, int] = {}
    for number, line in lines:
        if line.startswith("\\"):
            return claimed, number, line
        if not (match := _COUNT.fullmatch(line)):
            raise AsrtkError(f"{path}, line {number}: expected `ngram ORDER=COUNT`, found {line[:80]!r}")
        claimed[int(match[1])] = int(match[2])
        if int(match[1]) > limits.MAX_NGRAM_ORDER or sum(claimed.values()) > limits.MAX_NGRAMS:
            raise AsrtkError(
                f"{path}, line {number}: past the limit of order {limits.MAX_NGRAM_ORDER} "
                f"or of {limits.MAX_NGRAMS:,} n-grams; prune the model"
            )
    raise _truncation_error(path)


class _Section:
    """The n-grams of one order, gathered in compact arrays. Unigrams are added to `index`."""

    def __init__(self, path: Path, order: int, index: dict[str, int]) -> None:
        self.path, self.order, self.index = path, order, index
        self.words, self.values = array("i"), array("f")
        self.listed = 0
        self.unknown: dict[str, None] = {}

    def read(self, lines: Iterator[tuple[int, str]]) -> tuple[int, str]:
        """Read up to the next mark, and return that line."""
        index, end = self.index, self.order + 1
        for number, line in lines:
            if line[0] == "\\":
                return number, line
            fields = line.split()
            try:
                probability = float(fields[0])
                backoff = 0.0 if len(fields) == end else float(fields[end])
                if len(fields) > end + 1 or not (probability < 1 and backoff < 1e30):  # NaN fails too
                    raise ValueError(line)
            except (ValueError, IndexError):
                if next(lines, None) is None:
                    raise _truncation_error(self.path) from None
                raise AsrtkError(
                    f"{self.path}, line {number}: expected a log probability, {self.order} word(s) "
                    f"and perhaps a back-off, found {line[:80]!r}"
                ) from None
            self.listed += 1
            if end == 2:
                index.setdefault(fields[1], len(index))
            try:
                self.words.extend([index[word] for word in fields[1:end]])
            except KeyError as error:
                self.unknown[error.args[0]] = None
            else:
                self.values.extend((probability, backoff))
        raise _truncation_error(self.path)

    def table(self) -> NGramTable:
        if self.unknown:
            log.warning(
                "%s: leaving out %d-grams with words that are not among the 1-grams: %s",
                self.path,
                self.order,
                sample_of(self.unknown),
            )
        words = np.array(self.words, np.int32).reshape(-1, self.order)
        values = np.maximum(np.array(self.values, np.float32).reshape(-1, 2), _LOG_ZERO) * np.float32(
            math.log(10)
        )
        in_order = np.lexsort(words.T[::-1])
        is_first = np.ones(len(words), bool)
        is_first[1:] = np.diff(words[in_order], axis=0).any(axis=1)
        if repeats := int((~is_first).sum()):
            log.warning("%s: leaving out %d repeated %d-grams", self.path, repeats, self.order)
        rows = in_order[is_first]
        # Some tools round a certain word's logarithm to just above zero.
        return NGramTable(words[rows], np.minimum(values[rows, 0], 0), values[rows, 1])
