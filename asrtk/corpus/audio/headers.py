"""What libsndfile passes over in silence: files that are cut off, and lengths that were never filled in."""

import re
import struct

from asrtk.base.errors import UtteranceError
from asrtk.corpus.audio.content import Content

_MOST_CHUNKS = 1000
_ID3V1_BYTES = 128
_LARGEST_OGG_PAGE = 65_307


def _cut_off(name: str, present: int, promised: int) -> UtteranceError:
    return UtteranceError("audio cut off", f"{name} has {present:,} of the {promised:,} bytes in its header")


def is_placeholder(length: int) -> bool:
    """Programs that write to a pipe put a length near 2 or 4 GiB."""
    return 0x7FFF0000 <= length <= 0x80010000 or length >= 0xFFFF0000


def unfilled_wav_length(content: Content, name: str) -> int | None:
    """Check a WAV file's length. Returns the offset of the length field if that is a placeholder."""
    offset = 12
    for _ in range(_MOST_CHUNKS):
        header = content.read_at(12, offset)
        if len(header) < 8:
            raise UtteranceError("audio cut off", f"{name} ends inside its header")
        tag, length = struct.unpack_from("<4sI", header)
        if tag == b"data":
            present = content.size - offset - 8
            if length == 0:
                return None if header[8:] in (b"", b"LIST", b"id3 ") else offset + 4
            if length > present + 1 and not (content.streamed or is_placeholder(length)):
                raise _cut_off(name, present, length)
            return offset + 4 if length > present else None
        offset += 8 + length + length % 2
    return None


def check_sphere_length(head: bytes, size: int, name: str) -> None:
    fields = dict(re.findall(rb"(\w+) -i (\d{1,18})\s", head.partition(b"end_head")[0]))
    header_bytes = int(head[8:16]) if head[8:16].strip().isdigit() else 1024
    promised = int(fields.get(b"sample_count", 0)) * int(fields.get(b"sample_n_bytes", 1))
    # Corpora disagree on whether the count covers one channel or all, so only the smaller size is sure.
    if size - header_bytes < promised:
        raise _cut_off(name, max(size - header_bytes, 0), promised)


def check_aiff_length(head: bytes, size: int, name: str) -> None:
    promised = int.from_bytes(head[4:8], "big")
    if size < promised < 0x7F000000:
        raise _cut_off(name, size, promised)


def check_last_ogg_page(content: Content, name: str) -> None:
    tail = content.read_at(_LARGEST_OGG_PAGE, max(content.size - _LARGEST_OGG_PAGE, 0))
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        raise UtteranceError("audio cut off", f"{name} ends inside an Ogg page")


def ogg_links(content: Content) -> list[int]:
    """Where each of the files starts that were joined into this one."""
    starts, offset, was_first = [0], 0, True
    while (
        offset < content.size
        and (page := content.read_at(27 + 255, offset)).startswith(b"OggS")
        and len(page) > 27
    ):
        is_first = bool(page[5] & 2)
        if is_first and not was_first:  # the streams of a video begin together
            starts.append(offset)
        offset, was_first = offset + 27 + page[26] + sum(page[27 : 27 + page[26]]), is_first
    return starts


def id3_length(head: bytes) -> int:
    if not head.startswith(b"ID3") or len(head) < 10:
        return 0
    return 10 + sum((byte & 0x7F) << shift for byte, shift in zip(head[6:10], (21, 14, 7, 0), strict=True))


def only_resembles_a_frame(head: bytes) -> bool:
    """Bare samples can begin like a frame of MP3 or AAC, but then no second frame begins the same way."""
    return head.startswith(b"\xff") and head.count(head[:2]) < 2


def is_one_counted_mp3(content: Content) -> bool:
    """Whether the encoder has left a count of frames, and no more follow them. libsndfile stops at it."""
    start = id3_length(content.read_at(10, 0))
    tag = re.search(rb"(?:Xing|Info)\0\0\0(.)....(....)", content.read_at(64, start), re.DOTALL)
    if not tag or tag[1][0] & 3 != 3:
        return False
    end = start + int.from_bytes(tag[2], "big")
    following_bytes = content.read_at(3, end)
    return end >= content.size or (content.size - end == _ID3V1_BYTES and following_bytes == b"TAG")
