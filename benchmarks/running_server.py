"""A server as a process of its own, on a free port of this machine, and OpenAI's client for it."""

import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import openai


def table(path: Path) -> dict[str, str]:
    """A Kaldi file, in its order."""
    return {name: rest for name, _, rest in (line.partition(" ") for line in path.read_text().splitlines())}


def recordings(data: Path) -> list[tuple[str, Path, str]]:
    """The id, audio and text of each utterance of a data directory whose wav.scp names whole files."""
    texts = table(data / "text")
    return [(name, data / path, texts[name]) for name, path in table(data / "wav.scp").items()]


class RunningServer:
    """The command prints an address on its port when it is ready."""

    def __init__(self, command: list[object], language: str | None = None, log: Path | None = None) -> None:
        key = secrets.token_hex(16)
        self._language = language or openai.NOT_GIVEN
        self._log = log.open("a") if log else None
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env=os.environ | {"ASRTK_API_KEY": key},
        )
        if not (link := self.process.stdout.readline()):
            sys.exit(f"error: the server did not start; see {log or 'above'}")
        self.client = openai.OpenAI(
            base_url="/".join([*link.strip().split("/")[:3], "v1"]),
            api_key=key,
            max_retries=0,
            http_client=openai.DefaultHttpxClient(trust_env=False),
        )

    @classmethod
    def of_asrtk(
        cls, model: str, folder: Path, language: str | None = None, log: Path | None = None
    ) -> "RunningServer":
        """It learns only when asked."""
        options = ["--port", 0, "--no-browser", "--no-learn"]
        return cls([sys.executable, "-m", "asrtk", "serve", model, folder, *options], language, log)

    def __enter__(self) -> "RunningServer":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.communicate()
        self.client.close()
        if self._log:
            self._log.close()

    def transcribe(self, audio: Path) -> tuple[str | None, str]:
        """The id under which it is kept, and the text."""
        reply = self.client.audio.transcriptions.with_raw_response.create(
            file=audio, model="whisper-1", language=self._language
        )
        return reply.headers.get("X-Asrtk-Id"), reply.parse().text

    def get(self, path: str) -> dict:
        return self.client.get(path, cast_to=object)

    def correct(self, name: str, text: str) -> None:
        self.client.put(f"/history/{name}", body={"text": text}, cast_to=object)

    def start_learning(self) -> None:
        self.client.post("/learn", cast_to=object)

    def learn(self) -> dict:
        """Returns the status at the end."""
        self.start_learning()
        while (status := self.get("/status"))["learning"]:
            time.sleep(0.5)
        if status["last_learning"]["outcome"] == "failed":
            sys.exit(f"error: {status['last_learning']['message']}")
        return status
