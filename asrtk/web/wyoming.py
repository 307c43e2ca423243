"""Speech to text over Wyoming, Home Assistant's protocol: lines of JSON, with audio between them, on TCP."""

import io
import itertools
import os
import socket
import socketserver
import string
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO, cast

import langcodes
import numpy as np
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event, Eventable, read_event, write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Describe, Info
from wyoming.ping import Ping, Pong

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.version import __version__
from asrtk.corpus.audio.length import TooLong
from asrtk.corpus.audio.pcm import PcmDecoder, PcmFormat
from asrtk.web.guards import is_loopback
from asrtk.workflows.serve.service import Busy, DictationService

MOST_CONNECTIONS = 16
_IDLE_SECONDS = 60
_PARTING_SECONDS = 5  # for a refused client to finish sending, and read why
_MOST_LINE_BYTES, _MOST_PART_BYTES = 1 << 20, 8 << 20  # of an event's header, and of its data or audio
_HIGHEST_RATE = 16000  # audio waits at this rate, so that its size in memory is bounded by its length
_ENCODINGS = {1: "s8", 2: "s16le", 3: "s24le", 4: "s32le"}


class _BadEvent(AsrtkError):
    """The client does not speak the protocol."""


class _BoundedReader:
    """The library reads as many bytes as a header claims, and takes a damaged event for the end."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self._stream, self._has_ended = stream, False

    def readline(self) -> bytes:
        line = self._stream.readline(_MOST_LINE_BYTES)
        if len(line) == _MOST_LINE_BYTES:
            raise _BadEvent(f"an event's header is longer than {_MOST_LINE_BYTES:,} bytes")
        self._has_ended = not line
        return line

    def read(self, count: int) -> bytes:
        if count > _MOST_PART_BYTES:
            raise _BadEvent(f"an event is longer than {_MOST_PART_BYTES:,} bytes; send smaller chunks")
        return self._stream.read(count)

    def next_event(self) -> Event | None:
        with suppress(AttributeError, KeyError, TypeError, RecursionError):
            event = read_event(cast(BinaryIO, self))
            if self._has_ended or (event and isinstance(event.data or {}, dict)):
                return event and Event(event.type, event.data or {}, event.payload)
        raise _BadEvent("that is not a Wyoming event")


def _text_in(event: Event, name: str) -> str | None:
    if not isinstance(value := event.data.get(name), str | None):
        raise _BadEvent(f"{event.type}: its {name} must be a string")
    return value


def _names_in(event: Event) -> str | None:
    """As a prompt, whose end counts most."""
    lists = [event.data.get(name) or [] for name in ("transcript_terms", "transcript_names")]
    if not all(isinstance(names, list) and all(isinstance(name, str) for name in names) for names in lists):
        raise _BadEvent(f"{event.type}: its names and terms must be lists of strings")
    return ", ".join(itertools.chain(*lists)) or None


def _format_of(chunk: Event) -> PcmFormat:
    rate, width, channels = numbers = [chunk.data.get(name) for name in ("rate", "width", "channels")]
    if not (isinstance(rate, int) and isinstance(width, int) and isinstance(channels, int)):
        raise _BadEvent(f"{chunk.type}: its rate, width and channels must be integers, not {numbers!r:.80}")
    if width not in _ENCODINGS:
        raise _BadEvent(f"{chunk.type}: has a width of {width} bytes; expected 1 to 4")
    pcm_format = PcmFormat(rate, _ENCODINGS[width], channels)
    pcm_format.check(chunk.type)
    return pcm_format


def _is_unsigned(samples: bytes) -> bool:
    """The protocol does not say, and clients send 8-bit samples both ways. Speech stays near its zero."""
    return bool(np.abs(np.frombuffer(samples, np.int8).astype(np.int16)).mean() > 64)


class _Recording:
    """The chunks of one request."""

    def __init__(self, longest_seconds: float) -> None:
        self._longest_seconds, self._seconds = longest_seconds, 0.0
        self._decoder: PcmDecoder | None = None
        self._is_unsigned: bool | None = None
        self._samples = bytearray()

    def add(self, chunk: Event) -> None:
        pcm_format = _format_of(chunk)
        if not chunk.payload:
            return
        self._seconds += pcm_format.seconds(len(chunk.payload))
        if self._seconds > self._longest_seconds + 1e-6:
            raise TooLong(f"the audio is longer than the limit of {self._longest_seconds:g} seconds")
        if pcm_format.encoding == "s8":
            if self._is_unsigned is None:
                self._is_unsigned = _is_unsigned(chunk.payload)
            pcm_format = replace(pcm_format, encoding="u8" if self._is_unsigned else "s8")
        self._decoder = self._decoder or PcmDecoder(min(pcm_format.rate, _HIGHEST_RATE))
        self._keep(self._decoder.decode(chunk.payload, pcm_format))

    def _keep(self, samples: np.ndarray) -> None:
        self._samples += (samples * 32768).round().clip(-32768, 32767).astype(np.int16).tobytes()

    def finished(self) -> tuple[np.ndarray, int]:
        """The samples and their rate."""
        if self._decoder:
            self._keep(self._decoder.flush())
        return np.frombuffer(self._samples, np.int16), self._decoder.rate if self._decoder else _HIGHEST_RATE


def _info(service: DictationService) -> Info:
    """Each speaker is a model. Home Assistant offers a service only for the languages that it lists."""
    two_letters = map("".join, itertools.product(string.ascii_lowercase, repeat=2))
    languages = service.languages or list(filter(langcodes.tag_is_valid, two_letters))
    shared: dict[str, Any] = {
        "attribution": Attribution("asrtk", ""),
        "installed": True,
        "version": __version__,
    }
    models = [
        AsrModel(name=speaker, description=f"The voice of {speaker}", languages=languages, **shared)
        for speaker in service.speakers
    ]
    description = "Speech recognition that learns your voice"
    return Info(asr=[AsrProgram(name="asrtk", description=description, models=models, **shared)])


class _Connection(socketserver.StreamRequestHandler):
    """Serves any number of requests, and ends at the first error: Home Assistant waits until it does."""

    server: "WyomingServer"
    timeout, wbufsize, disable_nagle_algorithm = _IDLE_SECONDS, -1, True

    def handle(self) -> None:
        with suppress(OSError):  # the client has left, or fallen silent
            try:
                self._answer_events()
            except AsrtkError as error:
                log.warning("refused a Wyoming request: %s", error)
                codes = {Busy: "busy", TooLong: "too-long", _BadEvent: "bad-event"}
                self._send(Error(str(error), codes.get(type(error), "bad-request")))
                self._part()

    def finish(self) -> None:
        with suppress(OSError):
            super().finish()

    def _send(self, reply: Eventable) -> None:
        write_event(reply.event(), cast(BinaryIO, self.wfile))

    def _part(self) -> None:
        """Closing with audio unread would reset the connection, and the client could miss the error."""
        self.connection.shutdown(socket.SHUT_WR)
        self.connection.settimeout(_PARTING_SECONDS)
        deadline = time.monotonic() + _PARTING_SECONDS
        while self.connection.recv(1 << 16) and time.monotonic() < deadline:
            pass

    def _answer_events(self) -> None:
        """The protocol has servers ignore the events that they do not know."""
        service, reader = self.server.service, _BoundedReader(self.rfile)
        recording, request = _Recording(service.longest_seconds), dict[str, str | None]()
        while event := reader.next_event():
            if Describe.is_type(event.type):
                self._send(self.server.info)
            elif Ping.is_type(event.type):
                self._send(Pong(event.data.get("text")))
            elif Transcribe.is_type(event.type):
                speaker, language = _text_in(event, "name"), _text_in(event, "language")
                request = {"speaker": speaker, "language": language, "prompt": _names_in(event)}
            elif AudioStart.is_type(event.type):
                recording = _Recording(service.longest_seconds)
            elif AudioChunk.is_type(event.type):
                recording.add(event)
            elif AudioStop.is_type(event.type):
                samples, rate = recording.finished()
                heard = service.transcribe(samples, rate, **request) if len(samples) else None
                self._send(Transcript(heard.text, language=heard.language) if heard else Transcript(""))
                recording, request = _Recording(service.longest_seconds), {}


class WyomingServer(socketserver.ThreadingTCPServer):
    """It listens from when it is made, and answers inside its `with` block."""

    allow_reuse_address = os.name != "nt"  # on Windows that would let it share a port that is in use
    daemon_threads, request_queue_size = True, 2 * MOST_CONNECTIONS

    def __init__(self, service: DictationService, host: str, port: int) -> None:
        self.service, self.info = service, _info(service)
        self._places = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Connection)
        except OSError as error:
            raise AsrtkError(f"`wyoming=`: cannot listen on {host}, port {port}: {error.strerror}") from error
        self.port = self.server_address[1]
        log.info("Home Assistant connects to %s, port %d, with the Wyoming protocol", host, self.port)
        if not is_loopback(host):
            log.warning(
                "Wyoming has no key: anyone who reaches port %d can have speech transcribed, and add it to "
                "the history. Use it only on a network that you trust",
                self.port,
            )

    def __enter__(self) -> "WyomingServer":
        threading.Thread(target=self.serve_forever, args=[0.1], name="wyoming", daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if self._places.acquire(blocking=False):
            return True
        refusal = Error(f"{MOST_CONNECTIONS} clients are connected already; try again in a moment", "busy")
        with suppress(OSError), request.makefile("wb") as stream:
            write_event(refusal.event(), stream)
        return False

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("a Wyoming request failed")
