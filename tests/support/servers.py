"""The dictation server on a free port of this machine, in this process, with OpenAI's own client."""

import threading
import time

import pytest

from asrtk.engines.opening import ModelChoice
from asrtk.workflows.serve.service import DictationService, ServiceOptions

Server = pytest.importorskip("asrtk.web.server").Server
openai = pytest.importorskip("openai")
KEY = "test-key"


class Served:
    def __init__(self, model, *folders, **options):
        choice = ModelChoice(model)
        self.service = DictationService(choice.open(), choice, folders, options=ServiceOptions(**options))
        self.server, self.folder = Server(self.service, KEY), folders[0]
        self.access = self.server.access
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.http = openai.DefaultHttpxClient(trust_env=False)
        self.client = openai.OpenAI(
            base_url=self.access.base_url, api_key=KEY, max_retries=0, http_client=self.http
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.server.stop()
        self.service.close()

    def ask(self, method, path, **options):
        headers = {"Authorization": f"Bearer {KEY}"}
        return self.http.request(method, f"{self.access.base_url}/{path}", headers=headers, **options)

    def transcribe(self, file, model="whisper-1", **options):
        return self.client.audio.transcriptions.create(file=file, model=model, **options)

    def dictate(self, file, model="whisper-1"):
        """Its id, if it was kept."""
        reply = self.client.audio.transcriptions.with_raw_response.create(file=file, model=model)
        return reply.headers.get("X-Asrtk-Id")

    def correct(self, file, text):
        name = self.dictate(file)
        assert self.ask("PUT", f"history/{name}", json={"text": text}).status_code == 200
        return name

    def status(self):
        return self.ask("GET", "status").json()

    def settled(self):
        for _ in range(2400):
            if not (status := self.status())["learning"]:
                return status
            time.sleep(0.05)
        raise AssertionError("learning does not end")

    def learn(self):
        assert self.ask("POST", "learn").status_code == 202
        return self.settled()
