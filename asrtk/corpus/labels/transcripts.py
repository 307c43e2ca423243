"""Transcripts by utterance id (Kaldi, Sphinx, Festival and HTK forms), and who spoke each utterance."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO, TypeVar

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.notation import htk_name, without_variant_number
from asrtk.language.spelling import SENTENCE_MARKS

Value = TypeVar("Value")
Line = tuple[int, str]
Entry = tuple[int, str, list[str]]  # line number, id, words

_FESTIVAL = re.compile(r'\(\s*([^\s"]+)\s+["“](.*)["”]\s*\)')
_SPHINX_ID = re.compile(r"(?:^|(?<=[\s>]))\(\s*([^()\s]+)(?:\s+-?\d+)?\s*\)$")  # a decoder adds its score


def by_id(entries: Iterable[tuple[int, str, Value]], path: Path) -> dict[str, Value]:
    """Gather (line number, id, value) entries, refusing a repeated id."""
    values: dict[str, Value] = {}
    lines: dict[str, int] = {}
    for number, name, value in entries:
        if name in values:
            raise AsrtkError(f"{path}, line {number}: repeated id {name} (first on line {lines[name]})")
        values[name], lines[name] = value, number
    return values


def read_transcripts(path: Path) -> dict[str, list[str]]:
    """Read `id word ...` lines, Sphinx `<s> word ... </s> (id)` lines, or an HTK master label file."""
    return by_id(transcript_entries(path), path)


def transcript_entries(path: Path, *, keep_folders: bool = False) -> list[Entry]:
    """List a file's transcripts. `keep_folders` leaves the folders in an MLF's patterns."""
    lines = list(read_lines(path))
    if lines and lines[0][1] == "#!MLF!#":
        return list(_mlf_entries(lines, path, keep_folders))
    if lines and _FESTIVAL.fullmatch(lines[0][1]):
        return [_festival_entry(number, line, path) for number, line in lines]
    if _is_sphinx(lines):
        return [_sphinx_entry(number, line, path) for number, line in lines]
    return [(number, name, words) for number, line in lines for name, *words in [line.split()]]


def write_transcripts(stream: TextIO, items: Iterable[tuple[str, Sequence[str]]]) -> None:
    for name, words in items:
        stream.write(" ".join([name, *words]) + "\n")


def read_speakers(path: Path) -> dict[str, str]:
    """Read an utt2spk file."""
    entries = []
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2:
            raise AsrtkError(f"{path}, line {number}: expected `utterance speaker`, found {line[:80]!r}")
        entries.append((number, fields[0], fields[1]))
    return by_id(entries, path)


def htk_label(line: str) -> list[str]:
    """The label, if any, of a `[start [end]] label [score]` line."""
    fields = line.split()
    for _ in range(2):
        if len(fields) > 1 and fields[0].isdecimal():
            del fields[0]
    return htk_name(fields[0]).split()


def _festival_entry(number: int, line: str, path: Path) -> Entry:
    if not (match := _FESTIVAL.fullmatch(line)):
        raise AsrtkError(f'{path}, line {number}: expected ( id "words" ), found {line[:80]!r}')
    return number, match[1], re.sub(r"\\(.)", r"\1", match[2]).split()


def _is_sphinx(lines: list[Line]) -> bool:
    if not lines or lines[0][1].startswith("<s>"):
        return bool(lines)
    ids = set()
    for _, line in lines:
        if not (match := line.endswith(")") and _SPHINX_ID.search(line)):
            return False
        ids.add(match[1])
    # Kaldi lines may all end in a remark such as (noise); their first words then differ, and these do not.
    return len(ids) == len(lines) or len({line.split()[0] for _, line in lines}) < len(lines)


def _sphinx_entry(number: int, line: str, path: Path) -> Entry:
    match = _SPHINX_ID.search(line)
    if not match:
        raise AsrtkError(f"{path}, line {number}: a Sphinx transcript must end in its (id)")
    words = line[: match.start()].replace("<s>", " ").replace("</s>", " ").split()
    return number, match[1], [without_variant_number(word) for word in words]


def _mlf_entries(lines: list[Line], path: Path, keep_folders: bool) -> Iterator[Entry]:
    entry: Entry | None = None
    in_alternative = False
    for number, line in lines:
        if entry is None:
            if line == "#!MLF!#":
                continue
            if not re.fullmatch(r'"[^"]+"|\S+\.[\w*?]+', line):
                raise AsrtkError(f'{path}, line {number}: expected a name such as "*/utterance.lab"')
            name = re.sub(r"\.[\w*?]+$", "", htk_name(line)).removeprefix("*/")
            name = name if keep_folders else name.rpartition("/")[2]
            entry, in_alternative = (number, "_".join(name.split()), []), False
        elif line == ".":
            yield entry
            entry = None
        elif line.startswith('"') and line.endswith(('.lab"', '.rec"', '.*"')):
            break
        elif line == "///":
            in_alternative = True
        elif not in_alternative:
            entry[2].extend(word for word in htk_label(line) if word not in SENTENCE_MARKS)
    if entry is not None:
        raise AsrtkError(f"{path}, line {entry[0]}: the labels of {entry[1]} lack their closing full stop")
