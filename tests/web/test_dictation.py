"""The history, learning from it, and the versions."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from servers import Served, openai

from asrtk.base.errors import AsrtkError
from asrtk.corpus.datadir import read_data
from asrtk.language.word_lists import tidy_entries
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.demo.digits import WORDS
from asrtk.workflows.serve import learning, lesson
from asrtk.workflows.serve.history import Keeping, held_out_quota
from asrtk.workflows.serve.names import corrected_names, listed_in


@pytest.fixture
def served(tiny, tmp_path):
    with Served(tiny.phone_model, tmp_path / "me") as running:
        yield running


@pytest.fixture
def audio(tiny):
    return tiny.train.audio("m1-string00")


@pytest.fixture
def lessons(monkeypatch):
    """Learning in this process, which is quicker. Returns the lessons so far."""
    so_far = []

    class InProcess:
        def learn(self, asked, _):
            so_far.append(asked)
            return lesson.learn(asked)

        def stop(self):
            pass

    monkeypatch.setattr(learning, "LearningProcess", InProcess)
    return so_far


def review(served, tiny, speaker="carib"):
    parts = [(part, name) for part in (tiny.adapt, tiny.test) for name in part.times if speaker in name]
    return [served.correct(part.audio(name), " ".join(part.words(name))) for part, name in parts]


def traces(folder, text):
    return [path for path in folder.rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


def test_a_correction_is_an_ordinary_recording_until_it_is_deleted(served, audio):
    served.dictate(audio)
    name = served.correct(audio, "nine\x00  <b>Zébulon</b>\n")
    assert read_data(served.folder).transcripts == {name: ["nine", "<b>Zébulon</b>"]}
    assert served.ask("PUT", f"history/{name}", json={"text": "Zébulon two"}).json()["text"] == "Zébulon two"
    assert read_data(served.folder).transcripts == {name: ["Zébulon", "two"]}
    assert served.ask("GET", f"history/{name}/audio").content == (served.folder / f"{name}.wav").read_bytes()
    assert served.ask("DELETE", f"history/{name}").status_code == 200
    assert not traces(served.folder, "Zébulon") and not list(served.folder.rglob(f"*{name}*"))
    assert served.ask("DELETE", f"history/{name}").status_code == 404 and served.status()["unreviewed"] == 1


def test_bad_corrections_are_refused(served, audio):
    name = served.dictate(audio)
    for body in (b"", b"[]", b'{"text": 1}', b'{"text": " "}', b"\xff", b"[" * 10**5, b'{"text": "\\ud800"}'):
        assert served.ask("PUT", f"history/{name}", content=body).status_code == 400
    assert served.ask("PUT", "history/..%2Fx", json={"text": "one"}).status_code == 404
    assert served.ask("POST", "learn").status_code == 409
    served.correct(audio, "one")
    assert served.learn()["last_learning"]["message"].endswith("review 7 more sentences.")


def test_a_corrected_name_counts_at_once_and_until_it_is_deleted(served, tiny, audio):
    first, second, third = tiny.train.words("m1-string00")
    name = served.correct(audio, f"{first} {second.title()} {third}")
    next_utterance = tiny.train.audio(f"m2-word{WORDS.index(second):02}")
    assert served.transcribe(next_utterance).text == second.title()
    served.ask("DELETE", f"history/{name}")
    assert served.transcribe(next_utterance).text == second


@pytest.mark.parametrize(
    "heard, text, language, names",
    [
        ("Ask Osdemeer now.", "Ask Özdemir now.", "en", ["Özdemir", "Osdemeer => Özdemir"]),
        ("Owner is here.", "Oona is here.", "en", ["Oona"]),
        ("my iphone", "my iPhone", None, ["iPhone"]),
        ("Tell bark.", "Tell Mark.", "en", []),
        ("there house", "Their house.", "en", []),
        ("use cube cuttle", "use kubectl", "en", ["kubectl"]),
        ("A B", "CALL THEM", "en", []),
        ("ask owner", "ask Oona", None, ["Oona"]),
        ("我叫章伟", "我叫张薇", "zh", ["张薇"]),
    ],
)
def test_which_words_are_names(heard, text, language, names):
    pytest.importorskip("wordfreq")
    assert corrected_names(heard, text, language, lambda _: False) == names


@given(*[st.text("ab Z.,=>→'é张\n", max_size=20)] * 2)
def test_names_are_always_entries_of_a_word_list(heard, text):
    for entries in (corrected_names(heard, text, None, lambda _: True), listed_in(text)):
        assert not any("=>" in entry or "\n" in entry for entry in tidy_entries(entries))


def test_a_prompt_is_a_list_or_prose():
    assert listed_in("Glossary: Oona, New York, R2-D2.") == ["Oona", "New York", "R2-D2"]
    assert listed_in("Hello, and welcome to my lecture.") == []


def test_only_unreviewed_utterances_expire(tiny, tmp_path, audio, monkeypatch):
    keeping = Keeping(1, 2.5 * audio.stat().st_size / 1e6)
    with Served(tiny.phone_model, tmp_path, keeping=keeping) as served:
        reviewed, names = served.correct(audio, "one"), [served.dictate(audio) for _ in range(4)]
        assert {path.stem for path in tmp_path.rglob("*.wav")} == {reviewed, *names[2:]}
        later = time.time() + 2 * 86400
        monkeypatch.setattr(time, "time", lambda: later)
        served.service.speaker().history.prune()
        assert [path.stem for path in tmp_path.rglob("*.wav")] == [reviewed]


def test_without_history_nothing_is_kept(tiny, tmp_path, audio):
    with Served(tiny.phone_model, tmp_path, keeps_history=False) as served:
        assert served.dictate(audio) is None and not served.status()["unreviewed"]
    assert not list(tmp_path.rglob("*.wav"))


def test_a_full_disk_stops_no_dictation_and_acknowledges_nothing(served, audio, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    name = served.dictate(audio)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        assert served.dictate(audio) is None
        refusal = served.ask("PUT", f"history/{name}", json={"text": "one"})
    assert refusal.status_code == 500 and "disk is full" in refusal.json()["error"]["message"]
    assert not served.status()["reviewed"]
    assert served.ask("PUT", f"history/{name}", json={"text": "one"}).status_code == 200


def test_the_files_outrank_the_index(tiny, tmp_path, audio):
    with Served(tiny.phone_model, tmp_path) as served:
        edited, removed = served.correct(audio, "one"), served.correct(audio, "two")
        half_done, begun = served.dictate(audio), served.dictate(audio)
    (tmp_path / f"{edited}.txt").write_text("three")
    (tmp_path / f"{removed}.wav").unlink()
    for name in (half_done, begun):
        (tmp_path / f"{name}.txt").write_text("four")
    next(tmp_path.rglob(f"{half_done}.wav")).rename(tmp_path / f"{half_done}.wav")
    for unreviewed in (1, 0):
        with Served(tiny.phone_model, tmp_path) as served:
            reviewed = {row["id"]: row["text"] for row in served.service.speaker().history.reviewed()}
            assert reviewed == {edited: "three", half_done: "four"}
            assert served.status()["unreviewed"] == unreviewed and len(list(tmp_path.glob("*.txt"))) == 2
        (index := tmp_path / ".dictation/index.sqlite").write_text("damaged" * 100)
        with pytest.raises(AsrtkError, match="index.sqlite: .*Move it away"):
            Served(tiny.phone_model, tmp_path)
        index.unlink()


def test_a_repeated_sentence_stays_on_its_side(served, audio):
    texts = [
        f"one two three {word}" for word in ("four", "five", "six", "SIX.", "five", "five", "five", "five")
    ]
    names = [served.correct(audio, text) for text in texts]
    assert sorted(served.service.speaker().history.held_out()) == sorted(names[2:4])


def test_a_better_version_is_used_kept_and_undone(asrtk, served, tiny, lessons, monkeypatch):
    adapting, trained = lesson.Adapting, []

    def spied(engine, data, *others, **options):
        trained.append(set(data.transcripts))
        return adapting(engine, data, *others, **options)

    monkeypatch.setattr(lesson, "Adapting", spied)
    names, file = review(served, tiny), served.folder / "adaptation.h5"
    status, held_out = served.learn(), set(lessons[0].held_out)
    assert (status["version"], status["untried"]) == (1, 0), status
    assert len(held_out) == held_out_quota(len(names)) and trained == [set(names) - held_out]
    check = served.ask("GET", "versions").json()["data"][1]["check"]
    assert check["errors"] < check["parent_errors"]
    learnt = file.read_bytes()
    assert served.learn()["last_learning"]["outcome"] == "no better" and file.read_bytes() == learnt
    assert asrtk("versions", served.folder).stdout.splitlines()[1].startswith("*   1")
    asrtk("versions", served.folder, "--restore", 0)
    assert served.status()["version"] == 0 and not served.service.speaker().chain
    assert "has no version 7" in asrtk("versions", served.folder, "--restore", 7, code=1).stderr
    assert served.ask("POST", "versions/1/restore").json()["version"] == 1 and file.read_bytes() == learnt
    asrtk("adapt", tiny.phone_model, served.folder, file)
    assert served.status()["version"] == 2 and AdaptationFile(file).reports[0].utterances > len(trained[0])
    file.write_text("damaged")
    assert served.status()["version"] == 2 and served.transcribe(tiny.adapt.audio("carib-word01")).text
    asrtk("versions", served.folder, "--restore", 1)
    assert served.status()["version"] == 1


def test_a_version_that_is_worse_is_not_used(served, tiny, lessons, monkeypatch):
    review(served, tiny)
    served.learn()
    monkeypatch.setattr(lesson, "inheriting", lambda *_: [])
    status = served.learn()
    assert (status["version"], status["last_learning"]["outcome"]) == (1, "no better")
    assert "wrong, where version 1 had" in status["last_learning"]["message"]


def test_deleting_while_it_learns_starts_again_without_that(served, tiny, lessons, monkeypatch):
    names, learn = review(served, tiny), lesson.learn
    began, may_go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(lesson, "learn", lambda asked: (began.set(), may_go_on.wait(60), learn(asked))[-1])
    served.ask("POST", "learn")
    assert began.wait(60) and served.transcribe(tiny.adapt.audio("carib-word01")).text
    served.ask("DELETE", f"history/{names[0]}")
    may_go_on.set()
    assert served.settled()["version"] == 1 and [names[0] in each.training for each in lessons] == [
        True,
        False,
    ]


def test_it_learns_by_itself_after_a_pause(served, tiny, lessons, monkeypatch):
    review(served, tiny)
    served.service.learner._look_round()
    assert not served.settled()["version"]
    monkeypatch.setattr(learning.time, "time", lambda now=time.time: now() + 1000)
    for _ in range(2):
        served.service.learner._look_round()
        assert served.settled()["version"] == len(lessons) == 1


def test_the_command_learns_in_another_process_and_survives_a_kill(tiny, tmp_path):
    with Served(tiny.phone_model, tmp_path) as served:
        review(served, tiny)
    command = [sys.executable, "-m", "asrtk", "serve", tiny.phone_model, tmp_path, "--port=0", "--no-browser"]
    environment = {name: value for name, value in os.environ.items() if name != "ASRTK_API_KEY"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            base_url = process.stdout.readline().rsplit("/", 2)[0] + "/v1"
            key = tmp_path / ".dictation/key"
            assert base_url.startswith("http://127.0.0.1:") and not key.stat().st_mode & 0o077
            http = openai.DefaultHttpxClient(trust_env=False)
            client = openai.OpenAI(base_url=base_url, api_key=key.read_text().strip(), http_client=http)
            status = client.post("/learn", cast_to=object)
            while status["learning"]:
                time.sleep(0.1)
                status = client.get("/status", cast_to=object)
        finally:
            process.send_signal(signal.SIGKILL)
    with Served(tiny.phone_model, tmp_path) as served:
        assert status["version"] == served.status()["version"] == 1
        assert served.service.stored_key() == client.api_key
