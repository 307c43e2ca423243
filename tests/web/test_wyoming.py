"""The Wyoming server, with the `wyoming` package as its client."""

import asyncio
import json
import re
import socket
from contextlib import ExitStack, closing

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from tiny import RATE
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.error import Error
from wyoming.event import Event, read_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping, Pong

from asrtk.base.errors import AsrtkError
from asrtk.engines.opening import ModelChoice
from asrtk.web.wyoming import MOST_CONNECTIONS, WyomingServer
from asrtk.workflows.serve.service import DictationService, ServiceOptions

HOST = "127.0.0.1"


@pytest.fixture(scope="module")
def server(tiny, tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("wyoming"), ModelChoice(tiny.phone_model)
    options = ServiceOptions(learns_by_itself=False, longest_seconds=5)
    service = DictationService(model.open(), model, [folder / "ana", folder / "bo"], options=options)
    with closing(service), WyomingServer(service, HOST, 0) as running:
        yield running


def spoken(tiny, name, rate=16000, width=2, channels=1, unsigned=False):
    """The events of a recording, in chunks that end inside frames."""
    samples = soxr.resample(soundfile.read(tiny.train.audio(name))[0], RATE, rate)
    integers = np.repeat(np.round(samples * 2 ** (8 * width - 1)) + 128 * unsigned, channels).astype("<i4")
    audio = integers.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
    chunks = [AudioChunk(rate, width, channels, audio[at : at + 4001]) for at in range(0, len(audio), 4001)]
    return [AudioStart(rate, width, channels), *chunks, AudioStop()]


async def exchange(port, events, reply_count=1):
    async with AsyncTcpClient(HOST, port) as client:
        for event in events:
            await client.write_event(event if isinstance(event, Event) else event.event())
            await asyncio.sleep(0)  # lets other clients in between
        return [await asyncio.wait_for(client.read_event(), 60) for _ in range(reply_count)]


def replies(server, *events, count=1):
    return asyncio.run(exchange(server.port, events, count))


def said(tiny, name):
    return " ".join(tiny.train.words(name))


def test_each_speaker_is_described_as_a_model_and_unknown_events_are_ignored(server):
    info, pong = replies(server, Event("synthesize", {"text": "hi"}), Describe(), Ping("there"), count=2)
    (program,) = Info.from_event(info).asr
    assert program.installed and [model.name for model in program.models] == ["ana", "bo"]
    assert all(model.installed and {"en", "de"} <= set(model.languages) for model in program.models)
    assert Pong.from_event(pong).text == "there"


@pytest.mark.parametrize("form", [(16000, 2, 1), (8000, 2, 2), (44100, 3, 2), (48000, 4, 6)], ids=str)
def test_audio_of_any_form_is_transcribed(server, tiny, form):
    (reply,) = replies(server, Transcribe(), *spoken(tiny, "m1-string00", *form))
    assert Transcript.from_event(reply).text == said(tiny, "m1-string00")


def test_eight_bits_may_be_signed_or_not(server, tiny):
    signed, unsigned = (
        replies(server, *spoken(tiny, "m1-string00", RATE, 1, unsigned=unsigned))
        for unsigned in (False, True)
    )
    assert signed == unsigned and Transcript.from_event(signed[0]).text


def test_a_request_names_the_speaker_language_and_names_for_itself_alone(server, tiny, monkeypatch):
    transcribe, calls = server.service.transcribe, []

    def recorded(samples, rate, **request):
        calls.append((request, heard := transcribe(samples, rate, **request)))
        return heard

    monkeypatch.setattr(server.service, "transcribe", recorded)
    request = Event("transcribe", {"name": "bo", "language": "en-GB", "transcript_names": ["nine", "two"]})
    first, second = replies(server, request, *spoken(tiny, "m1-word01"), *spoken(tiny, "m1-word02"), count=2)
    assert Transcript.from_event(first) == Transcript("one", language="en")
    assert Transcript.from_event(second) == Transcript("two")
    assert [heard.speaker for _, heard in calls] == ["bo", "ana"]
    assert calls[0][0]["prompt"] == "nine, two" and calls[0][1].id in server.service.speaker("bo").history


def test_several_clients_each_get_their_own_words(server, tiny):
    names = [f"m2-word0{digit}" for digit in range(6)]

    async def together():
        return await asyncio.gather(*(exchange(server.port, spoken(tiny, name)) for name in names))

    heard = [Transcript.from_event(reply).text for (reply,) in asyncio.run(together())]
    assert heard == [said(tiny, name) for name in names]


def test_no_audio_is_no_words(server):
    assert replies(server, Transcribe(), AudioStop()) == [Transcript("").event()]


@pytest.mark.parametrize(
    "events, code, cause",
    [
        ([AudioChunk(16000, 2, 1, bytes(32000))] * 30, "too-long", "limit of 5 seconds"),
        ([AudioChunk(16000, 5, 1, bytes(10))], "bad-event", "width of 5"),
        ([AudioChunk(0, 2, 1, bytes(10))], "bad-request", "rate of 0"),
        ([AudioChunk(16000, 2, 0, bytes(10))], "bad-request", "0 channels"),
        ([Event("audio-chunk", {"rate": "fast"})], "bad-event", "must be integers"),
        ([Event("transcribe", {"language": 7})], "bad-event", "must be a string"),
        ([Transcribe(language="?!"), AudioChunk(16000, 2, 1, bytes(9000))], "bad-request", "?!"),
    ],
)
def test_a_bad_request_gets_its_cause_and_then_the_connection_ends(server, events, code, cause):
    reply, end = replies(server, *events, AudioStop(), count=2)
    assert Error.from_event(reply).code == code and cause in Error.from_event(reply).text and end is None


def raw_replies(server, content):
    with socket.create_connection((HOST, server.port), 60) as connection, connection.makefile("rb") as stream:
        connection.sendall(content)
        connection.shutdown(socket.SHUT_WR)
        return list(iter(lambda: read_event(stream), None))


@pytest.mark.parametrize(
    "content",
    [
        b'POST / HTTP/1.1\r\n\r\n{"type": "describe"}\n',  # as a web page could send
        b'{"type": "audio-chunk", "payload_length": 99999999999}\n',
        b'{"type": "audio-chunk", "payload_length": 10}\nshort',
        b"[" * 100_000 + b"\n",
        b" " * 2_000_000,
        b"\xff\xfe\n",
        b"{}\n",
    ],
    ids=range(7),
)
def test_what_is_no_event_is_refused(server, content):
    assert [Error.from_event(reply).code for reply in raw_replies(server, content)] == ["bad-event"]


JSON_VALUES = st.sampled_from([None, -1, 0, 2, 16000, 2.5, float("nan"), True, "", "é", [], [1], {"a": 1}])


@given(
    st.sampled_from(["transcribe", "audio-start", "audio-chunk", "audio-stop", "ping"]) | JSON_VALUES,
    st.dictionaries(st.sampled_from(["rate", "width", "name", "text", "transcript_names"]), JSON_VALUES)
    | JSON_VALUES,
    st.dictionaries(st.sampled_from(["data_length", "payload_length"]), JSON_VALUES),
)
def test_any_header_is_passed_or_refused(server, kind, data, lengths):
    header = json.dumps({"type": kind, "data": data, **lengths}).encode()
    answered = raw_replies(server, header + b'\n{"type": "ping"}\n')
    assert answered[-1].type in ("pong", "error")


def test_one_client_too_many_is_told_so_and_a_place_is_freed_on_leaving(server):
    with WyomingServer(server.service, HOST, 0) as fresh, ExitStack() as stack:
        *admitted, late = (
            stack.enter_context(socket.create_connection((HOST, fresh.port), 60))
            for _ in range(MOST_CONNECTIONS + 1)
        )
        assert Error.from_event(read_event(stack.enter_context(late.makefile("rb")))).code == "busy"
        admitted[0].shutdown(socket.SHUT_WR)
        assert admitted[0].recv(1) == b""
        assert Pong.is_type(replies(fresh, Ping())[0].type)


def test_a_port_in_use_is_named(server):
    with pytest.raises(AsrtkError, match=f"cannot listen on {HOST}, port {server.port}"):
        WyomingServer(server.service, HOST, server.port)


@pytest.mark.parametrize("host, is_warned", [(HOST, False), ("0.0.0.0", True)])
def test_leaving_loopback_is_warned_of(server, caplog, monkeypatch, host, is_warned):
    monkeypatch.setattr(WyomingServer, "server_bind", lambda self: self.socket.bind((HOST, 0)))
    WyomingServer(server.service, host, 0).server_close()
    assert ("Wyoming has no key" in caplog.text) == is_warned


def test_the_command_serves_wyoming_on_the_port_that_it_names(asrtk, tiny, tmp_path, caplog, monkeypatch):
    heard = []

    def ask_and_end(server, browser):
        port = int(re.search(r"port (\d+), with the Wyoming", caplog.text)[1])
        heard.extend(asyncio.run(exchange(port, spoken(tiny, "m1-word03"))))

    monkeypatch.setattr("asrtk.cli.serve.run_server", ask_and_end)
    monkeypatch.setattr("asrtk.cli.serve.stop_notes", {})
    asrtk("serve", tiny.phone_model, tmp_path / "me", "--port", 0, "--wyoming", 0, "--no-learn")
    assert [Transcript.from_event(reply).text for reply in heard] == ["three"]
