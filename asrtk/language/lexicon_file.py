"""Pronunciation dictionaries: Kaldi's, with or without probabilities, CMU's and Sphinx's, and HTK's."""

import re
import sys
from pathlib import Path
from typing import TextIO

from asrtk.base.batch import sample_of
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.lexicon import Lexicon
from asrtk.language.notation import htk_name, without_variant_number

Row = tuple[int, str, tuple[str, ...]]  # line number, word, the fields after it

_COMMENT_STARTS = ("#", ";;", "; ", "// ")
_TRAILING_COMMENT = re.compile(r"\s(#|;;|// ).*")
_HASH_WORD = re.compile(r"#[^\s#]")
_ESCAPE = re.compile(r"""\\([0-3][0-7]{2}|['"])""")
_OUTPUT_SYMBOL = re.compile(r"(\S+)\s+\[([^\]]*)\]\s+\S")
_FRACTION = re.compile(r"[-+]?(\d+[.,]\d*|\.\d+|\d+(?=[eE][-+]\d))([eE][-+]?\d+)?")


def read_lexicon(path: Path) -> Lexicon:
    """Read a dictionary. Without a probability column, every pronunciation has probability 1."""
    rows, is_htk = _read_rows(path)
    if not rows:
        raise AsrtkError(f"{path}: holds no pronunciations")
    has_probabilities = _has_probabilities(rows, is_htk, path)
    entries: dict[str, dict[tuple[str, ...], float]] = {}
    without_phones = []
    for number, word, phones in rows:
        probability = 1.0
        if has_probabilities and phones and _is_probability(phones[0]):
            probability, phones = _split_probability(phones, f"{path}, line {number}")
        if not phones:
            without_phones.append(f"{word} (line {number})")
        elif word in entries:
            entries[word][phones] = max(probability, entries[word].get(phones, 0.0))
        else:
            entries[word] = {phones: probability}
    if without_phones:
        raise AsrtkError(f"{path}: words without phones: {sample_of(without_phones, 20)}")
    return Lexicon(entries, str(path))


def write_lexicon(stream: TextIO, lexicon: Lexicon, *, sphinx: bool = False) -> None:
    """Write Kaldi's form, with probabilities if any is below 1, or Sphinx's, which numbers variants."""
    weighted = not sphinx and any(p != 1 for variants in lexicon.entries.values() for p in variants.values())
    for word, variants in lexicon.entries.items():
        for count, (phones, probability) in enumerate(variants.items(), 1):
            name = f"{word}({count})" if sphinx and count > 1 else word
            stream.write(" ".join([name, *([repr(float(probability))] if weighted else []), *phones]) + "\n")


def output_symbols(path: Path) -> dict[str, str]:
    """What HTK prints for a word, where its dictionary says."""
    matches = (_OUTPUT_SYMBOL.match(line) for _, line in read_lines(path))
    return {without_variant_number(htk_name(match[1])): match[2] for match in matches if match}


def _read_rows(path: Path) -> tuple[list[Row], bool]:
    rows, hash_rows, is_htk = list[Row](), list[Row](), False
    for number, line in read_lines(path):
        if "#" in line or ";" in line or "/" in line:
            if line.startswith(_COMMENT_STARTS) and not _HASH_WORD.match(line):
                continue
            line = _TRAILING_COMMENT.sub("", line)
        word, *fields = line.split()
        if "[" in line and len(fields) > 1 and fields[0][0] == "[":
            # HTK's output symbol, which may hold spaces.
            close = next((position for position, field in enumerate(fields) if field[-1] == "]"), -1)
            fields, is_htk = fields[close + 1 :], True
        if word[0] in '\\"' or is_htk or ("\\" in word and _ESCAPE.search(word)):
            word = htk_name(word)
        if "\\" in line:
            fields = [htk_name(field) if _ESCAPE.search(field) else field for field in fields]
        # Shared phone strings halve the memory of a large dictionary.
        row = number, without_variant_number(word), tuple(map(sys.intern, fields))
        (hash_rows if line[0] == "#" else rows).append(row)
    if hash_rows:  # `#HASH HH AE SH` is an entry, and `#made by hand` a comment
        phones = {field for _, _, fields in rows for field in fields}
        rows += [
            row
            for row in hash_rows
            if row[2] and all(field in phones or _is_probability(field) for field in row[2])
        ]
    return rows, is_htk


def _is_probability(field: str) -> bool:
    return field == "1" or _FRACTION.fullmatch(field) is not None


def _has_probabilities(rows: list[Row], is_htk: bool, path: Path) -> bool:
    """Decide for the whole file whether the second column is a probability. `2` and `9` are SAMPA phones."""
    firsts = {fields[0] for _, _, fields in rows if fields}
    numbers = set(filter(_is_probability, firsts))
    if numbers <= {"1"}:
        if firsts != {"1"}:
            return False
        if not any("1" in fields[1:] for _, _, fields in rows):
            return True
        raise AsrtkError(
            f"{path}: unclear whether the 1 after each word is a probability (write 1.0) or a phone"
        )
    if numbers == firsts or is_htk:  # HTK makes the probability optional on each line
        return True
    if (
        not any("1" in fields[1:] for _, _, fields in rows if fields and not _is_probability(fields[0]))
        and sum(bool(fields) and _is_probability(fields[0]) for _, _, fields in rows) > len(rows) / 2
    ):
        return True  # the Montreal Forced Aligner's dictionary, with plain lines added
    weighted = next(row for row in rows if row[2] and _FRACTION.fullmatch(row[2][0]))
    plain = next(row for row in rows if row[2] and row[2][0] not in numbers)
    raise AsrtkError(
        f"{path}: unclear whether the second column is a probability: line {weighted[0]} has "
        f"{weighted[2][0]}, but line {plain[0]} has {plain[2][0]}; give one on every line or on none"
    )


def _split_probability(fields: tuple[str, ...], place: str) -> tuple[float, tuple[str, ...]]:
    probability = float(fields[0].replace(",", "."))
    if not 0 < probability <= 1:
        raise AsrtkError(f"{place}: the probability {fields[0]} must be above 0 and at most 1")
    # Kaldi's lexiconp_silprob and the Montreal Forced Aligner add three numbers about silence.
    has_silence_columns = len(fields) > 3 and all(map(_is_probability, fields[1:4]))
    return probability, fields[4 if has_silence_columns else 1 :]
