"""A plain server of faster-whisper: its default search, in int8, behind OpenAI's route. Give it a model."""

import io
import os
import sys

import flask
import waitress
from faster_whisper import WhisperModel

app = flask.Flask(__name__)
threads = int(os.environ.get("OMP_NUM_THREADS") or len(os.sched_getaffinity(0)))
model = WhisperModel(sys.argv[1], device="cpu", compute_type="int8", cpu_threads=threads)


@app.post("/v1/audio/transcriptions")
def transcribe() -> dict[str, str]:
    audio = io.BytesIO(flask.request.files["file"].read())
    segments, _ = model.transcribe(audio, language=flask.request.form.get("language"))
    return {"text": "".join(segment.text for segment in segments).strip()}


server = waitress.create_server(app, host="127.0.0.1", port=0)
print(f"http://127.0.0.1:{server.effective_port}/", flush=True)
server.run()
