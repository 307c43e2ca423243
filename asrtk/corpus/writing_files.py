"""Reading the user's writing from files, folders and strings."""

import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrtk.base import limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_blocks, tidy
from asrtk.language.prose import html_text, looks_like_markdown, markdown_text, sentences_in
from asrtk.language.writing import Writing

_MARKDOWN, _HTML = (".md", ".markdown"), (".html", ".htm")
_SUFFIXES = (".txt", ".text", ".rst", ".srt", ".vtt", ".docx", *_MARKDOWN, *_HTML)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _opening_of(path: Path) -> str:
    """A little more than can be used, if the file has that much."""
    if _suffix(path) == ".docx":
        from asrtk.corpus.labels.office import document_text

        return document_text(path).replace("\n", "\n\n")
    blocks, size = [], 0
    for _, block in read_blocks(path):
        blocks.append(block)
        if (size := size + len(block)) > 2 * limits.MAX_WRITING_CHARACTERS:
            break
    return "".join(blocks)


@functools.lru_cache(maxsize=4)  # a Python caller may give the same text with every recording
def _sentences(text: str, suffix: str) -> list[str]:
    if suffix in _HTML:
        return sentences_in(tidy(html_text(text)))
    is_markdown = suffix in _MARKDOWN or looks_like_markdown(text)
    return sentences_in(tidy(markdown_text(text)) if is_markdown else text)


def _documents_in(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))):
            if (_suffix(path) in _SUFFIXES or path.name == "text") and path.is_file():
                yield path


def _sentences_of(source: Path | str) -> Iterator[str]:
    if isinstance(source, str):
        yield from _sentences(tidy(source), "")
        return
    is_folder, found = source.is_dir(), False
    for path in _documents_in(source) if is_folder else [source]:
        try:
            sentences = _sentences(_opening_of(path), _suffix(path))
        except AsrtkError as error:
            if not is_folder:
                raise
            log.warning("left out of the text: %s", error)
        else:
            found = found or bool(sentences)
            yield from sentences
    if not found:
        kinds = f" in files that end in {', '.join(_SUFFIXES)}" if is_folder else ""
        raise AsrtkError(f"{source}: holds no words; expected your own writing{kinds}")


def read_writing(sources: Sequence[Path | str]) -> Writing | None:
    """A string is the text itself. None if only strings without words are given."""
    kept, size = list[str](), 0
    for source in dict.fromkeys(sources):
        for sentence in _sentences_of(source):
            if size + len(sentence) > limits.MAX_WRITING_CHARACTERS:
                log.warning(
                    "%s: only the first %s characters of the text are used",
                    source if isinstance(source, Path) else "`text=`",
                    f"{limits.MAX_WRITING_CHARACTERS:,}",
                )
                return Writing.of([*kept, sentence[: limits.MAX_WRITING_CHARACTERS - size]])
            kept.append(sentence)
            size += len(sentence)
    return Writing.of(kept)
