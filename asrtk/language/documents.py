"""Reading the user's writing from files, folders and strings."""

import functools
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from asrtk.base import limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import note_input
from asrtk.base.text import read_blocks, tidy
from asrtk.language.prose import html_text, looks_like_markdown, markdown_text, sentences_in
from asrtk.language.writing import Writing

_MARKDOWN, _HTML = (".md", ".markdown"), (".html", ".htm")
_ZIPPED_XML = {".docx": "word/document.xml", ".odt": "content.xml"}
_SUFFIXES = (".txt", ".text", ".rst", ".srt", ".vtt", *_MARKDOWN, *_HTML, *_ZIPPED_XML)
_MAX_XML_BYTES = 40 * limits.MAX_WRITING_CHARACTERS
_XML_SPACES, _XML_PARAGRAPHS = ("s", "tab", "br", "line-break"), ("p", "h")
_XML_UNSEEN = ("instrText", "delText", "tracked-changes", "Fallback", "posOffset")


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _xml_text(element: ElementTree.Element) -> Iterator[str]:
    if (tag := element.tag.rpartition("}")[2]) not in _XML_UNSEEN:
        yield " " if tag in _XML_SPACES else element.text or ""
        for child in element:
            yield from _xml_text(child)
        yield "\n\n" if tag in _XML_PARAGRAPHS else ""
    yield element.tail or ""


def _office_text(path: Path) -> str:
    note_input(path)
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_ZIPPED_XML[_suffix(path)]) as stream:
            return tidy("".join(_xml_text(ElementTree.fromstring(stream.read(_MAX_XML_BYTES)))))
    except OSError as error:
        raise AsrtkError(f"{path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, SyntaxError) as error:
        raise AsrtkError(f"{path}: is no readable {_suffix(path)} document; save it as plain text") from error


def _opening_of(path: Path) -> str:
    """A little more than can be used, if the file has that much."""
    if _suffix(path) in _ZIPPED_XML:
        return _office_text(path)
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
