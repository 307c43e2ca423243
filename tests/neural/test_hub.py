"""Names on the hub, its cache, and forms of a model that are only named. The hub here is a folder."""

import fnmatch
import shutil
from pathlib import Path

import pytest
from networks import edit, random_ctc, recordings

import asrtk as package
from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.hub import HubModel

torch, huggingface_hub = pytest.importorskip("torch"), pytest.importorskip("huggingface_hub")
NAME, FIRST, SECOND = "someone/model", "1" * 40, "2" * 40


def refused(kind):
    import httpx2

    response = httpx2.Response(404, request=httpx2.Request("GET", "http://localhost"))
    return getattr(huggingface_hub.errors, kind)("refused", response=response)


class Hub:
    """Fills a cache as the client does."""

    def __init__(self, commits, cache):
        self.commits, self.root = commits, cache / "models--someone--model"
        self.references, self.requests, self.error = {"main": FIRST, "v2": SECOND}, 0, None

    def snapshot_download(self, repository, revision, allow_patterns, **_):
        self.requests += 1
        if self.error:
            raise self.error
        if (commit := self.references.get(revision, revision)) not in (FIRST, SECOND):
            raise refused("RevisionNotFoundError")
        for folder in (snapshot := self.root / "snapshots" / commit, self.root / "refs"):
            folder.mkdir(parents=True, exist_ok=True)
        for path in (self.commits / commit).iterdir():
            if any(fnmatch.fnmatch(path.name, pattern) for pattern in allow_patterns):
                shutil.copy(path, snapshot)
        if revision != commit:
            (self.root / "refs" / revision).write_text(commit)
        return str(snapshot)


@pytest.fixture(scope="module")
def commits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commits")
    for seed, commit in enumerate((FIRST, SECOND)):
        random_ctc(folder / commit, seed=seed)
    return folder


@pytest.fixture
def hub(commits, tmp_path, monkeypatch):
    hub = Hub(commits, tmp_path / "cache")
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(huggingface_hub, "snapshot_download", hub.snapshot_download)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", None)
    return hub


def commit_of(name):
    return Checkpoint.find(Path(name)).commits[NAME]


def test_names_revisions_and_cache_folders_need_the_network_once(hub):
    assert (commit_of(NAME), commit_of(f"{NAME}@v2")) == (FIRST, SECOND)
    hub.requests = 0
    for name in (NAME, f"https://huggingface.co/{NAME}", hub.root, hub.root / "snapshots"):
        assert commit_of(name) == FIRST
    for name in (f"{NAME}@v2", f"{NAME}@{SECOND}", f"{NAME}@2222222", f"{hub.root}@v2"):
        assert commit_of(name) == SECOND
    assert commit_of(hub.root / "snapshots" / SECOND) == SECOND and hub.requests == 0
    with pytest.raises(AsrtkError, match="no branch, tag or commit v3"):
        commit_of(f"{NAME}@v3")


@pytest.mark.parametrize(
    "lost", ["model.safetensors", "vocab.json", "config.json", "preprocessor_config.json"]
)
def test_a_half_filled_cache_is_completed_at_its_own_commit(hub, lost):
    (path := Checkpoint.find(Path(NAME)).folder / lost).unlink()
    hub.references["main"] = SECOND
    assert commit_of(NAME) == FIRST and path.is_file()


def test_a_half_filled_cache_without_a_network_is_named(hub, asrtk):
    (Checkpoint.find(Path(NAME)).folder / "model.safetensors").unlink()
    hub.error = OSError("no route")
    assert "lacks files, and they cannot be downloaded" in asrtk("info", NAME, code=1).stderr


@pytest.mark.parametrize(
    ("settings", "form"), [({"config.json": {"suppress_ids": []}}, "a CTranslate2 model"), ({}, "a ggml")]
)
def test_a_conversion_on_the_hub_is_named_before_its_weights_are_fetched(
    hub, asrtk, tmp_path, settings, form
):
    hub.commits = tmp_path
    (tmp_path / FIRST).mkdir()
    (tmp_path / FIRST / "model.bin").touch()
    for name, values in settings.items():
        edit(tmp_path / FIRST / name, **values)
    assert form in asrtk("info", NAME, code=1).stderr
    assert not list(hub.root.rglob("model.bin"))


def test_a_gated_name_says_how_to_get_in(hub, asrtk):
    hub.error = refused("GatedRepoError")
    assert "gated model. Accept its terms" in asrtk("info", NAME, code=1).stderr


def test_an_adaptation_outlives_an_update_on_the_hub(hub, asrtk, tmp_path):
    speech, me = recordings(tmp_path / "me", ["please open the window"]), tmp_path / "me.h5"
    asrtk("adapt", NAME, speech, me, "--no-check", "--rounds", 1, "--jobs", 1)
    before = asrtk("decode", NAME, speech, "-", "--adaptation", me).stdout
    shutil.rmtree(hub.root)
    hub.references["main"] = SECOND
    assert commit_of(NAME) == SECOND
    assert asrtk("decode", NAME, speech, "-", "--adaptation", me).stdout == before
    asrtk("export", "transformers", NAME, tmp_path / "out", "--adaptation", me)
    advice = f"It was made with {NAME}@{FIRST}"
    assert advice in asrtk("decode", f"{NAME}@main", speech, "-", "--adaptation", me, code=1).stderr
    with pytest.raises(AsrtkError, match=advice):
        package.Recogniser(NAME).load_adaptation(me)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tiny", "openai/whisper-tiny"),
        ("base.en", "openai/whisper-base.en"),
        ("whisper-small@main", "openai/whisper-small@main"),
        ("large", "openai/whisper-large-v3"),
        ("turbo", "openai/whisper-large-v3-turbo"),
        ("a/b@refs/pr/1", "a/b@refs/pr/1"),
        ("exp/final.mdl", "None"),
        ("exp/mono/model", "None"),
    ],
)
def test_which_model_a_name_stands_for(name, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert str(HubModel.named(Path(name))) == expected


def test_other_forms_are_named_with_what_to_give(asrtk, commits, tmp_path):
    (converted := tmp_path / "faster-whisper-small").mkdir()
    (converted / "model.bin").write_bytes(b"\6\0\0\0\x0c\0WhisperSpec")
    edit(converted / "config.json", lang_ids=[])
    (tmp_path / "ggml-base.en.bin").write_bytes(b"lmgg" + bytes(60))
    torch.save({"dims": {"n_audio_ctx": 1500}, "model_state_dict": {}}, tmp_path / "medium.pt")
    for path, form, advice in [
        (converted, "CTranslate2", "openai/whisper-small"),
        (tmp_path / "ggml-base.en.bin", "ggml", "openai/whisper-base.en"),
        (tmp_path / "medium.pt", "OpenAI's .pt", "openai/whisper-medium"),
        (commits / FIRST / "model.safetensors", "one file of a model", "give its folder"),
    ]:
        error = asrtk("info", path, code=1).stderr
        assert str(path) in error and form in error and advice in error
