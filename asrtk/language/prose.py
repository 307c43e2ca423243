"""From text as people type it to its sentences."""

import re
from collections.abc import Iterator, Sequence
from html.parser import HTMLParser

_END_MARKS, _CLOSERS = ".?!…؟۔।॥。？！", "\"'”’»«)\\]」』"
_SENTENCE_END = re.compile(rf"(?:[{_END_MARKS}][{_CLOSERS}]*\s+|[。？！][{_CLOSERS}]*)(?![{_END_MARKS}])")
_ENDS_SENTENCE = re.compile(rf"[{_END_MARKS}][{_CLOSERS}]*$")
# An initial, a title or the like: "J.", "e.g.", "Mr.", "Dr.", "St.".
_ABBREVIATION = re.compile(r"(?:\b[A-HJ-ZА-Я]|\b[a-z]\.[a-z]|\b[A-Z][b-df-hj-np-tv-xz]{1,2}|\bProf)\.\s+$")
_BULLET = re.compile(r"(?:[-*+•–>]+|\d{1,3}[.)])\s+")
_ADDRESS = re.compile(r"(?<!\S)[<(]?(?:https?://|www\.|[\w.+-]+@[\w-]+\.)\S+")
_MARKDOWN = re.compile(r"^(?:#{1,6} \S|```|\|? *:?---+:? *\|)|\]\(\S+\)|\*\*\w[^*\n]*\*\*", re.MULTILINE)
_FRONT_MATTER = re.compile(r"\A---\n\w+:.*?\n---\n", re.DOTALL)
_UTTERANCE_ID = re.compile(r"[\w.-]*\d[\w.-]*\w\s", re.ASCII)
_LETTER = re.compile(r"[^\W\d_]")
_WRAPPING_WIDTHS = range(40, 133)
_FULL_LINE = 0.85  # of the width, with the next word; people and some programs wrap loosely
_FEWEST_IDS = 3


class _VisibleText(HTMLParser):
    _HIDDEN = ("script", "style", "pre", "title", "template")
    _INLINE = ("a", "abbr", "b", "cite", "code", "em", "font", "i", "mark", "q", "s", "span", "strong", "u")

    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._hidden = 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._hidden += tag in self._HIDDEN
        self.parts.append("" if tag in self._INLINE else "\n\n")

    def handle_endtag(self, tag: str) -> None:
        self._hidden = max(self._hidden - (tag in self._HIDDEN), 0)
        self.parts.append("" if tag in self._INLINE else "\n\n")

    def handle_data(self, data: str) -> None:
        if not self._hidden:
            self.parts.append(data)


def html_text(html: str, keep_lines: bool = False) -> str:
    """What a reader sees, less any blocks of code."""
    parser = _VisibleText()
    parser.feed(html if keep_lines else html.replace("\n", " "))
    parser.close()
    return "".join(parser.parts)


def looks_like_markdown(text: str) -> bool:
    return _MARKDOWN.search(text) is not None


def markdown_text(markdown: str) -> str:
    from markdown_it import MarkdownIt

    # Indented text is more often a quotation or a paragraph's first line than code.
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"]).disable("code")
    return html_text(parser.render(_FRONT_MATTER.sub("", markdown)), keep_lines=True)


def _without_ids(lines: list[str]) -> list[str]:
    """A file of transcripts begins each line with its utterance's id."""
    filled = [line for line in lines if line]
    if len(filled) < _FEWEST_IDS or not all(_UTTERANCE_ID.match(line + " ") for line in filled):
        return lines
    return ["".join(line.split(None, 1)[1:]) for line in filled]


def _unwrapped(lines: Sequence[str]) -> Iterator[str]:
    """Join the lines of a paragraph where a margin broke them. A list of phrases stays as it is."""
    width, ends = max(map(len, lines)), [bool(_ENDS_SENTENCE.search(line)) for line in lines]
    is_wrapped = width in _WRAPPING_WIDTHS and (ends[-1] or any(map(_SENTENCE_END.search, lines)))
    begun: list[str] = []
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        begun.append(line[bullet.end() :] if (bullet := _BULLET.match(line)) else line)
        is_full = len(line) + 1 + len(following.partition(" ")[0]) > _FULL_LINE * width
        has_ended = _ENDS_SENTENCE.search(line) and not _ABBREVIATION.search(line + " ")
        if has_ended or not (is_wrapped and is_full and following) or _BULLET.match(following):
            yield " ".join(begun)
            begun = []


def _split(paragraph: str) -> Iterator[str]:
    start = 0
    for end in _SENTENCE_END.finditer(paragraph):
        stop = end.end()
        if not (
            paragraph[stop : stop + 1].islower() or _ABBREVIATION.search(paragraph, max(stop - 8, 0), stop)
        ):
            yield paragraph[start:stop].strip()
            start = stop
    yield paragraph[start:]


def sentences_in(text: str) -> list[str]:
    """Bullets, web addresses and lines without a letter are left out."""
    lines = _without_ids([" ".join(line.split()) for line in text.splitlines()])
    return [
        sentence
        for block in re.split(r"\n{2,}", "\n".join(lines).strip())
        for paragraph in _unwrapped(block.split("\n"))
        for sentence in _split(" ".join(_ADDRESS.sub("", paragraph).split()))
        if _LETTER.search(sentence)
    ]
