"""Tables with a header: tab-separated as we write them, or as awk, R or a spreadsheet gives them back."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_blocks

_DELIMITERS = "\t;,| "
_MAX_TITLE_LINES = 10
_LARGEST_NUMBER = 1e100  # so that sums and differences stay finite
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SURE_DECIMAL_COMMA = re.compile(r'[\t;|"]-?(0,\d+|\d+,\d\d?|\d+,\d{4,})(?![^\t;|"\n])')


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]
    decimal_mark: str  # decided for the whole file

    def fault(self, column: str, wanted: str) -> AsrtkError:
        return AsrtkError(f"{self.place}: the {column} must be {wanted}, not {self.cells.get(column, '')!r}")

    def number(self, column: str) -> float:
        text = self.cells.get(column, "").replace("\u2212", "-")
        if (unclear := _MAYBE_THOUSANDS.fullmatch(text)) and unclear[1] != self.decimal_mark:
            raise self.fault(column, f"written with the decimal mark {self.decimal_mark!r} and no other")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST_NUMBER:
            raise self.fault(column, "a finite number")
        return value


def read_table(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """The header is the first line that names all of `columns`, in any case and order."""
    blocks = list(read_blocks(path))
    lines = (
        (number, line)
        for first, block in blocks
        for number, line in enumerate(block.split("\n"), first)
        if line.strip(_DELIMITERS + '"')
    )
    header, delimiter, all_quoted = _header(lines, path, columns)
    has_commas = delimiter != "," and any(_SURE_DECIMAL_COMMA.search(block) for _, block in blocks)
    for number, line in lines:
        cells, place = _cells(line, delimiter, all_quoted), f"{path}, line {number}"
        if [cell.lower() for cell in cells] == header:  # files joined with cat repeat it
            continue
        if len(cells) == 1 and delimiter == "\t":  # awk rewrites the lines that it changes with spaces
            cells = line.split()
        row = Row(place, dict(zip(header, cells, strict=False)), "," if has_commas else ".")
        if any(cells[len(header) :]) or any(name not in row.cells for name in columns):
            raise AsrtkError(f"{place}: has {len(cells)} fields, and the header {len(header)}")
        yield row


def _header(
    lines: Iterator[tuple[int, str]], path: Path, columns: Sequence[str]
) -> tuple[list[str], str, bool]:
    absent = list(columns)
    for _, line in itertools.islice(lines, _MAX_TITLE_LINES):
        for delimiter in _DELIMITERS:
            names = _cells(line.lower(), delimiter, True)
            if repeated := [name for name in columns if names.count(name) > 1 and set(columns) <= set(names)]:
                raise AsrtkError(f"{path}: the header names {repeated[0]} twice")
            absent = min(absent, [name for name in columns if name not in names], key=len)
            if not absent:
                return names, delimiter, '"' in line
    raise AsrtkError(f"{path}: the tab-separated header lacks {', '.join(absent)}")


def _cells(line: str, delimiter: str, all_quoted: bool) -> list[str]:
    if delimiter in "\t ":
        cells = [cell.strip() for cell in line.split(None if delimiter == " " else "\t")]
        # We write ids as they are, quotes and all. A spreadsheet doubles the quotes within the ones it adds.
        return [
            cell[1:-1].replace('""', '"')
            if len(cell) > 1 and cell[0] == cell[-1] == '"' and (all_quoted or re.search('""|[ ,]', cell))
            else cell
            for cell in cells
        ]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # a field past the module's limit
        return [line]
