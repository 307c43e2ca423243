"""The one text reader: compression, encodings, line ends and invisible characters are settled here."""

import codecs
import itertools
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path

from asrtk.base import limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.guard import note_input
from asrtk.base.signatures import GZIP, describe_binary

_BLOCK_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ODD_SPACES = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_COLOUR_CODES = re.compile(r"\x1b\[[\d;]*m")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x14\x16-\x19]")  # CHAT marks its times with 0x15
# Western text has accents among plain letters. Runs of high bytes, or symbols inside words, betray
# another code page.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|[\x80-\x84\x86-\x90\x98-\x9f\xa1-\xff]{5}"
    rb"|[\x83\x86-\x89\xa4\xa6\xa8\xac\xaf\xb8][\x80-\x9f\xa1-\xff]|(?:[\x82\x83][\x40-\xfc]){2}"
    rb"|[a-z][\x86-\x89\xa3-\xa9\xaf\xb1\xb3\xb6\xb9\xbe\xbf][a-z]"
)

_named_encoding: ContextVar[str] = ContextVar("named_encoding", default="")


@contextmanager
def text_encoding(name: str) -> Iterator[None]:
    """Read text that is neither marked nor valid UTF-8 in this encoding, instead of Windows-1252."""
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise UsageError(f"unknown text encoding {name!r}; examples are cp1251, gbk and shift_jis") from None
    token = _named_encoding.set(codecs.lookup(name).name)
    try:
        yield
    finally:
        _named_encoding.reset(token)


def tidy(text: str) -> str:
    """Make all spaces plain, drop invisible marks and terminal colours, and compose accents."""
    if "\x1b" in text:
        text = _COLOUR_CODES.sub("", text)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text)))


def read_lines(path: Path, *, verbatim: bool = False) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, stripped, with their numbers. `-` is standard input.

    `verbatim` leaves out `tidy`, for lines that hold file names.
    """
    for first, block in read_blocks(path, verbatim=verbatim):
        for number, line in enumerate(block.split("\n"), first):
            if line := line.strip():
                yield number, line


def read_text(path: Path, max_characters: int = limits.MAX_WHOLE_TEXT_CHARACTERS) -> str:
    """Read a file of at most `max_characters`, blank lines included."""
    blocks, size = [], 0
    for _, block in read_blocks(path):
        blocks.append(block)
        size += len(block)
        if size > max_characters:
            raise AsrtkError(f"{path}: is longer than the limit of {max_characters:,} characters")
    return "".join(blocks)


def read_blocks(path: Path, *, verbatim: bool = False) -> Iterator[tuple[int, str]]:
    """Yield runs of whole lines, each with the number of its first line."""
    decoder = _Decoder(path)
    number, rest = 1, ""
    for data in itertools.chain(read_byte_blocks(path), [b""]):
        text = rest + decoder.decode(data, number)
        pending_return = "\r" if data and text.endswith("\r") else ""  # its line feed may open the next block
        text = text.removesuffix(pending_return)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if len(text) > limits.MAX_LINE_CHARACTERS and text.find("\n", 0, limits.MAX_LINE_CHARACTERS + 1) < 0:
            raise AsrtkError(
                f"{path}, line {number}: longer than the limit of {limits.MAX_LINE_CHARACTERS:,} characters"
            )
        if "\0" in text:
            line = number + text.count("\n", 0, text.index("\0"))
            raise AsrtkError(f"{path}, line {line}: holds a zero byte, so it is damaged or is not text")
        end = text.rfind("\n") + 1 if data else len(text)
        block, rest = text[:end].replace("\x1a", ""), text[end:] + pending_return  # 0x1A ends a DOS file
        if block:
            yield number, block.replace("\ufeff", "") if verbatim else tidy(block)
            number += block.count("\n")


def read_byte_blocks(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes, unpacked if they are gzip. Nothing is read twice, so pipes work."""
    note_input(path)
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else open(path, "rb") as stream:
            head = stream.read(_BLOCK_BYTES)
            if head:
                blocks = itertools.chain([head], iter(lambda: stream.read(_BLOCK_BYTES), b""))
                yield from _full_blocks(_unpacked(blocks, path)) if head.startswith(GZIP) else blocks
    except IsADirectoryError:
        raise AsrtkError(f"{path}: is a folder, not a file; are the arguments swapped?") from None
    except OSError as error:
        raise AsrtkError(f"{path}: {error.strerror or error}") from error


def _full_blocks(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Join short blocks, so that only a file's last is short."""
    waiting = bytearray()
    for block in blocks:
        waiting += block
        if len(waiting) >= _BLOCK_BYTES:
            yield bytes(waiting)
            waiting.clear()
    if waiting:
        yield bytes(waiting)


def _unpacked(blocks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    # The gzip module hides how much it has consumed, which the check on the ratio needs.
    member = zlib.decompressobj(wbits=31)
    packed = unpacked = 0
    for data in blocks:
        while data or not member.eof:
            if member.eof:
                if not data.strip(b"\0"):
                    break
                member = zlib.decompressobj(wbits=31)
            try:
                block = member.decompress(data, _BLOCK_BYTES)
            except zlib.error as error:
                raise AsrtkError(f"{path}: damaged gzip data ({error})") from None
            left = member.unused_data if member.eof else member.unconsumed_tail
            packed, unpacked, data = packed + len(data) - len(left), unpacked + len(block), left
            if unpacked > limits.MAX_UNPACKED_BYTES:
                raise AsrtkError(f"{path}: unpacks to over the limit of {limits.MAX_UNPACKED_BYTES:,} bytes")
            if unpacked > max(limits.GZIP_RATIO_GRACE_BYTES, limits.MAX_GZIP_RATIO * packed):
                raise AsrtkError(
                    f"{path}: unpacks to over the limit of {limits.MAX_GZIP_RATIO} times its size; "
                    "if it is sound, gunzip it first"
                )
            if block:
                yield block
            elif not data:
                break
    if not member.eof:
        raise AsrtkError(f"{path}: the gzip data is cut off")


class _Decoder:
    """Chooses one encoding for a file, at its first block that is not plain ASCII."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.started = False
        self.encoding = ""
        self.codec: codecs.IncrementalDecoder | None = None

    def decode(self, data: bytes, first_line: int) -> str:
        """Decode the next block. An empty one ends the file."""
        try:
            if not self.started:
                self.started, self.encoding = True, self._wide_or_marked_encoding(data)
            if not self.encoding:
                if data.isascii():
                    return data.decode("ascii")
                self.encoding = self._narrow_encoding(data)
            self.codec = self.codec or codecs.getincrementaldecoder(self.encoding)()
            return self.codec.decode(data, final=not data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding or "ascii", "replace")
            line = first_line + before.count("\n")
            raise AsrtkError(
                f"{self.path}, line {line}: byte 0x{error.object[error.start]:02X} is not "
                f"{self.encoding.upper() or 'UTF-8'} text; save the file as UTF-8, or name its `encoding=`"
            ) from None
        except UnicodeError as error:
            raise AsrtkError(f"{self.path}: is not {self.encoding} text: {error}") from None

    def _wide_or_marked_encoding(self, head: bytes) -> str:
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding
        kind, start = describe_binary(head), head[:512]
        if kind is None and b"\0" in start:
            if _named_encoding.get().startswith(("utf-16-", "utf-32-")):
                return _named_encoding.get()
            for encoding, low, high in ("utf-16-le", 0, 1), ("utf-16-be", 1, 0):
                if start[high::2].count(0) > 0.4 * len(start) and not _CONTROL_BYTES.search(start[low::2]):
                    return encoding
        if kind or len(_CONTROL_BYTES.findall(start)) > len(start) / 20:
            raise AsrtkError(
                f"{self.path}: seems to be {kind or 'a binary file'}, not text; are the arguments swapped?"
            )
        return ""

    def _narrow_encoding(self, data: bytes) -> str:
        try:
            # A full block may end inside a character.
            codecs.utf_8_decode(data, "strict", len(data) < _BLOCK_BYTES)
            return "utf-8"
        except UnicodeDecodeError:
            if _named_encoding.get():
                return _named_encoding.get()
            if _NOT_WESTERN.search(data) or any(
                _is_mostly_utf8(line) for line in data.splitlines() if not line.isascii()
            ):
                raise
        log.info("%s is not UTF-8; reading it as Windows-1252 (`encoding=` names another)", self.path)
        return "cp1252"


def _is_mostly_utf8(line: bytes) -> bool:
    """Whether valid characters beyond ASCII outnumber invalid bytes, as in UTF-8 with a stray byte."""
    non_ascii = [character for character in line.decode("utf-8", "replace") if not character.isascii()]
    return 2 * non_ascii.count("\ufffd") < len(non_ascii)
