"""OpenAI's routes, asked by OpenAI's client."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import pysubs2
import pytest
import soundfile
from media import encode
from servers import KEY, Served, openai

from asrtk.web.server import application
from asrtk.workflows.serve.service import MOST_WAITING


@pytest.fixture(scope="module")
def served(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with Served(tiny.phone_model, folder / "ana", folder / "ben", longest_seconds=10) as running:
        yield running


@pytest.fixture(scope="module")
def spoken(tiny):
    return tiny.train.audio("m1-string00"), " ".join(tiny.train.words("m1-string00"))


def test_every_form_of_answer(served, spoken, tiny):
    audio, text = spoken
    assert served.transcribe(audio).text == text
    assert served.transcribe(audio, response_format="text") == text + "\n"
    for form in ("srt", "vtt"):
        cues = pysubs2.SSAFile.from_string(served.transcribe(audio, response_format=form), form)
        assert " ".join(cue.plaintext for cue in cues) == text
    verbose = served.transcribe(
        audio, response_format="verbose_json", timestamp_granularities=["word"], language="en-GB"
    )
    openai.types.audio.TranscriptionVerbose.model_validate(verbose.to_dict())
    assert (verbose.language, verbose.duration) == ("english", pytest.approx(soundfile.info(audio).duration))
    for word, (said, start, end) in zip(verbose.words, tiny.train.times["m1-string00"], strict=True):
        assert (word.word, word.start, word.end) == pytest.approx((said, start, end), abs=0.15)
    assert "".join(word["word"] for part in verbose.segments for word in part.words) == f" {text}"
    assert list(served.transcribe(audio, stream=True))[-1].text == text


@pytest.mark.parametrize("container, codec", [("webm", "libopus"), ("ipod", "aac"), ("mp3", "mp3")])
def test_what_browsers_and_phones_record(served, spoken, container, codec, tmp_path):
    file = encode(tmp_path / "wrong-name.wav", *soundfile.read(spoken[0]), container, codec, 48000)
    assert served.transcribe(file).text == spoken[1]


@pytest.mark.parametrize("prompt", ["seven, Oona", "A long sentence, and then some more of it.", "=> ☃", " "])
def test_no_prompt_is_an_error(served, spoken, prompt):
    assert served.transcribe(spoken[0], prompt=prompt).text == spoken[1]


def test_the_model_picks_the_speaker(served, spoken):
    assert [model.id for model in served.client.models.list()] == ["ana", "ben"]
    name = served.dictate(spoken[0], "ben")
    assert [row["id"] for row in served.ask("GET", "history?model=ben").json()["data"]] == [name]
    assert served.dictate(spoken[0]) in served.service.speaker("ana").history
    with pytest.raises(openai.NotFoundError, match="there are ana, ben"):
        served.transcribe(spoken[0], "bem")


def test_every_route_needs_the_key_or_the_link(served):
    rules = application(served.service, served.access).url_map.iter_rules()
    routes = [
        (max(rule.methods - {"OPTIONS", "HEAD"}), rule.rule[4:]) for rule in rules if rule.rule[:4] == "/v1/"
    ]
    assert len(routes) > 10
    for method, path in routes:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": KEY}):
            reply = served.http.request(method, f"{served.access.base_url}/{path}", headers=headers)
            assert (reply.status_code, reply.json()["error"]["code"]) == (401, "invalid_api_key")
        assert served.http.request(method, f"{served.access.origin}/wrong/v1/{path}").status_code == 403
    with pytest.raises(openai.AuthenticationError):
        served.client.with_options(api_key="wrong").models.list()
    for headers in ({"Origin": "http://example.test"}, {"Host": f"example.test:{served.access.port}"}):
        assert served.http.get(f"{served.access.link}connection", headers=headers).status_code == 403
    assert served.http.get(f"{served.access.link}connection").json()["key"] == KEY


def test_no_web_site_may_read_an_answer(served):
    for origin, status, allowed in ("null", 204, "null"), ("https://example.test", 401, None):
        reply = served.http.options(f"{served.access.base_url}/models", headers={"Origin": origin})
        assert (reply.status_code, reply.headers.get("Access-Control-Allow-Origin")) == (status, allowed)
    assert served.http.get(f"{served.access.base_url}/models", headers={"Origin": "null"}).status_code == 401


def test_bad_uploads_are_refused_in_openais_form(served, spoken):
    audio = spoken[0]
    playlist = f"ffconcat version 1.0\nfile '{audio}'\n", f"#EXTM3U\n#EXTINF:1,\n{audio}\n#EXT-X-ENDLIST\n"
    for content in (b"", b"not audio", audio.read_bytes()[:30], *map(str.encode, playlist)):
        with pytest.raises(openai.BadRequestError, match="the audio") as refusal:
            served.transcribe(("list.m3u8", content))
        assert refusal.value.type == "invalid_request_error"
    for options, cause in ({"response_format": "xml"}, "xml"), ({"language": "no such"}, "no such"):
        with pytest.raises(openai.BadRequestError, match=cause):
            served.transcribe(audio, **options)
    assert "`file`" in served.ask("POST", "audio/transcriptions", json={}).json()["error"]["message"]


def test_size_and_decoded_length_are_bounded(served, tmp_path):
    webm = encode(tmp_path / "long.webm", np.zeros(11 * 8000), 8000, "webm", "libopus")
    soundfile.write(flac := io.BytesIO(), np.zeros(11 * 8000), 8000, format="FLAC")
    for content in (bytes(26 * 1024**2), flac.getvalue(), webm.read_bytes()):
        with pytest.raises(openai.APIStatusError, match="25 MB|limit of 10 seconds") as refusal:
            served.transcribe(("long", content))
        assert refusal.value.status_code == 413


def test_a_full_queue_is_refused_at_once_and_the_rest_are_answered(served, spoken, monkeypatch):
    may_answer, hear = threading.Event(), served.service._heard
    monkeypatch.setattr(served.service, "_heard", lambda *request: may_answer.wait(60) and hear(*request))
    with ThreadPoolExecutor(MOST_WAITING + 1) as pool:
        asked = [pool.submit(served.transcribe, spoken[0]) for _ in range(MOST_WAITING + 1)]
        first = next(as_completed(asked))
        assert isinstance(first.exception(), openai.RateLimitError) and served.status()["version"] == 0
        may_answer.set()
    assert [reply.result().text for reply in asked if reply is not first] == [spoken[1]] * MOST_WAITING
