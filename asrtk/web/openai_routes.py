"""OpenAI's routes for transcription, and its forms of answer."""

import json
import math
import zlib
from collections.abc import Callable
from typing import Any

import flask
import langcodes

from asrtk.base.errors import AsrtkError, UsageError
from asrtk.corpus.audio.length import TooLong
from asrtk.corpus.writers.captions import srt, webvtt
from asrtk.corpus.writers.cues import Cue, TimedUnit, cues_of
from asrtk.workflows.serve.history import NotFound
from asrtk.workflows.serve.service import Busy, DictationService, Utterance
from asrtk.workflows.transcribe import Word

LARGEST_FILE = 25 * 1024**2  # as OpenAI's
ID_HEADER = "X-Asrtk-Id"
_OPENAI_MODELS = ("whisper-", "gpt-")  # some programs can send no other name
_LEAST_PROBABILITY = 1e-9


def chosen_speaker(service: DictationService, model: str | None) -> str | None:
    """Among several, a misspelt name must not put one person's speech into another's folder."""
    if (
        len(service.speakers) > 1
        and model
        and not (model in service.speakers or model.startswith(_OPENAI_MODELS))
    ):
        raise NotFound(f"there is no model {model:.60}; there are {', '.join(service.speakers)}")
    return model


def _units(heard: Utterance) -> list[TimedUnit]:
    return [TimedUnit(word.text, word.start, word.end, word.joined) for word in heard.words]


def _word(word: Word) -> dict[str, Any]:
    return {"word": word.text, "start": word.start, "end": word.end, "probability": word.probability}


def _segment(number: int, cue: Cue, words: list[Word]) -> dict[str, Any]:
    """Its own `words` are as Whisper's program writes them, which is where Buzz looks."""
    text = "".join(spaced := [("" if word.joined else " ") + word.text for word in words]).strip()
    scores = [math.log(max(word.probability, _LEAST_PROBABILITY)) for word in words]
    return {
        "id": number,
        "start": cue.start_ms / 1000,
        "end": cue.end_ms / 1000,
        "text": text,
        "words": [_word(word) | {"word": written} for word, written in zip(words, spaced, strict=True)],
        "avg_logprob": sum(scores) / len(scores),
        "compression_ratio": len(text.encode()) / len(zlib.compress(text.encode())),
        # No model of ours fills these, but clients need them.
        "seek": 0,
        "tokens": [],
        "temperature": 0.0,
        "no_speech_prob": 0.0,
    }


def _segments(heard: Utterance) -> list[dict[str, Any]]:
    """One for each subtitle. Those hold the words in order."""
    segments, remaining = [], iter(heard.words)
    for number, cue in enumerate(cues_of(_units(heard))):
        words, characters = [], len("".join(cue.text.split()))
        while characters > 0:
            words.append(word := next(remaining))
            characters -= len("".join(word.text.split()))
        segments.append(_segment(number, cue, words))
    return segments


def _plain(heard: Utterance) -> dict[str, Any]:
    return {"text": heard.text, "usage": {"type": "duration", "seconds": math.ceil(heard.seconds)}}


def _verbose(heard: Utterance) -> dict[str, Any]:
    return _plain(heard) | {
        "task": "transcribe",
        "language": langcodes.Language.get(heard.language).language_name().lower() if heard.language else "",
        "duration": heard.seconds,
        "segments": _segments(heard),
        "words": list(map(_word, heard.words)),
    }


def _events(heard: Utterance) -> flask.Response:
    """The whole text comes as one delta."""
    events = (
        {"type": "transcript.text.delta", "delta": heard.text},
        {"type": "transcript.text.done", "text": heard.text},
    )
    return flask.Response(
        "".join(f"data: {json.dumps(event)}\n\n" for event in events), mimetype="text/event-stream"
    )


_FORMATS: dict[str, Callable[[Utterance], flask.Response]] = {
    "json": lambda heard: flask.jsonify(_plain(heard)),
    "verbose_json": lambda heard: flask.jsonify(_verbose(heard)),
    "text": lambda heard: flask.Response(heard.text + "\n", mimetype="text/plain"),
    "srt": lambda heard: flask.Response(srt(_units(heard)), mimetype="text/plain"),
    "vtt": lambda heard: flask.Response(webvtt(_units(heard)), mimetype="text/plain"),
}


def openai_routes(service: DictationService) -> flask.Blueprint:
    routes = flask.Blueprint("openai", __name__)

    def model(name: str) -> dict[str, Any]:
        made = service.speaker(name).index.state.stat().st_mtime
        return {"id": name, "object": "model", "created": int(made), "owned_by": "asrtk"}

    @routes.get("/models")
    def models() -> dict[str, Any]:
        return {"object": "list", "data": list(map(model, service.speakers))}

    @routes.get("/models/<path:name>")
    def one_model(name: str) -> dict[str, Any]:
        chosen_speaker(service, name)
        return model(name)

    @routes.post("/audio/transcriptions")
    def transcriptions() -> flask.Response:
        request = flask.request
        request.max_content_length = LARGEST_FILE + 64 * 1024  # with the other fields
        form, upload = request.form, request.files.get("file")
        if upload is None:
            raise UsageError("expected the audio as the field `file` of a multipart form")
        if (wanted := form.get("response_format") or "json") not in _FORMATS:
            raise UsageError(f"response_format {wanted:.40} is not one of {', '.join(_FORMATS)}")
        speaker = chosen_speaker(service, form.get("model"))
        try:
            heard = service.transcribe(
                upload.read(), speaker=speaker, language=form.get("language"), prompt=form.get("prompt")
            )
        except (Busy, TooLong):
            raise
        except AsrtkError as error:  # the fault of this upload, which need not fill the terminal
            raise UsageError(str(error)) from error
        response = (_events if form.get("stream", "").lower() == "true" else _FORMATS[wanted])(heard)
        if heard.id:
            response.headers[ID_HEADER] = heard.id
        return response

    return routes
