"""The plain-text files that the peer scripts share. Nothing here imports asrtk."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path


def read_table(path: Path) -> dict[str, str]:
    rows = (line.split(None, 1) for line in path.read_text().splitlines() if line.strip())
    return {key: "".join(rest).strip() for key, *rest in rows}


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_hypotheses(path: Path, hypotheses: Mapping[str, str]) -> None:
    write_lines(path, (f"{name} {words}".rstrip() for name, words in sorted(hypotheses.items())))


def utterances_by_speaker(data: Path) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, speaker in sorted(read_table(data / "utt2spk").items()):
        groups.setdefault(speaker, []).append(name)
    return dict(sorted(groups.items()))


def language_of(speaker: str) -> str:
    """The code that a name such as fa-1 starts with, or else English."""
    return match[1] if (match := re.match("([a-z]{2})-", speaker)) else "en"


def file_name(name: str) -> str:
    """Check that an id can name a file: the Sphinx tools find everything by id."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise SystemExit(f"error: the id {name!r} cannot be used as a file name")
    return name


def write_sphinx_dictionary(lexicon: Path, out: Path) -> set[str]:
    """Rewrite a lexicon with Sphinx's WORD, WORD(2), ... numbering, and return its phones."""
    seen: dict[str, int] = {}
    lines, inventory = [], set()
    for word, *phones in map(str.split, filter(str.strip, lexicon.read_text().splitlines())):
        seen[word] = seen.get(word, 0) + 1
        lines.append(" ".join([word if seen[word] == 1 else f"{word}({seen[word]})", *phones]))
        inventory.update(phones)
    write_lines(out, lines)
    return inventory


def write_sphinx_transcripts(text: Mapping[str, str], fileids: Path, transcription: Path) -> None:
    write_lines(fileids, map(file_name, text))
    write_lines(transcription, (f"<s> {words} </s> ({name})" for name, words in text.items()))
