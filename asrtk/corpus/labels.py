"""The transcript of one recording in a file of its own: plain text, timed labels or a Praat TextGrid."""

import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_text
from asrtk.corpus.transcripts import htk_label
from asrtk.language.spelling import SENTENCE_MARKS

LABEL_SUFFIXES = (".lab", ".txt", ".textgrid")  # in order of preference
_PAUSES = {"sil", "sp", "<sil>", "<eps>", "<p:>", *SENTENCE_MARKS}
_TIMED_LINE = re.compile(r"(\d+ +\d{4,}|\d+\.\d+\s+\d+\.\d+|\d+\t\d{4,})\s+(\S.*)")
# Praat's long form is its short form plus comments: only strings and free-standing numbers count.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?\d[\d.eE+-]*)(?!\S)')
_WORD_TIER = re.compile(r"word|^ort|transcri|sentence|utterance|text", re.IGNORECASE)
_PHONE_TIER = re.compile(r"phon|^mau$|^kan|segment|syll", re.IGNORECASE)


def read_label_file(path: Path) -> list[str]:
    text = read_text(path).strip()
    if text.startswith("File type") and "ooTextFile" in text[:40]:
        return _without_pauses(_textgrid_words(text, path))
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    timed = [match for line in lines if (match := _TIMED_LINE.fullmatch(line))]
    if not timed or len(timed) < len(lines):
        words = text.split()
        if words[:1] == ["<s>"] and "</s>" in words:
            words = words[: len(words) - words[::-1].index("</s>")]  # drops Sphinx's (id)
        return [word for word in words if word not in SENTENCE_MARKS]
    # HTK follows a label with scores; TIMIT and Audacity put whole sentences after the times.
    split = htk_label if path.suffix.lower() == ".lab" and len(lines) > 1 else str.split
    return _without_pauses([word for match in timed for word in split(match[2])])


def _without_pauses(words: list[str]) -> list[str]:
    return [word for word in words if word not in _PAUSES]


def _textgrid_words(text: str, path: Path) -> list[str]:
    tiers = _interval_tiers(text, path)
    candidates = [name for name in tiers if _WORD_TIER.search(name)]
    candidates = [name for name in candidates if "word" in name.lower()] or candidates
    candidates = candidates or [name for name in tiers if tiers[name] and not _PHONE_TIER.search(name)]
    if not candidates and len(tiers) == 1:
        candidates = list(tiers)
    if len(candidates) != 1:
        raise AsrtkError(
            f"{path}: unclear which tier holds the words ({', '.join(tiers) or 'no interval tiers'}); "
            "name exactly one `words`"
        )
    return tiers[candidates[0]]


def _interval_tiers(text: str, path: Path) -> dict[str, list[str]]:
    values = [number or string.replace('""', '"') for string, number in _PRAAT_VALUE.findall(text)]
    tiers = {}
    try:
        at = 5  # past the file type, the class, two times and the tier count
        for _ in range(int(values[4])):
            kind, name, _, _, count = values[at : at + 5]
            width = 3 if kind == "IntervalTier" else 2
            first, at = at + 5, at + 5 + width * int(count)
            if not first <= at <= len(values):
                raise ValueError(count)
            if kind == "IntervalTier":
                tiers[name] = " ".join(values[first + 2 : at : 3]).split()
    except (ValueError, IndexError):
        raise AsrtkError(f"{path}: the TextGrid is damaged or cut off") from None
    return tiers
