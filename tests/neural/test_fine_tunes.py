"""Whisper as a training run leaves it: its languages, its tokenizer, and what it lacks."""

import json
import shutil
from pathlib import Path

import pytest
from networks import WHISPER, edit, published, random_whisper, recordings

from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.model_files import TOKENIZER_FILES
from asrtk.neural.whisper.tokens import _default_language, read_tokens

transformers = pytest.importorskip("transformers")
SAID = "please open the window"


def linked(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        if name.endswith("config.json"):
            shutil.copyfile(published(WHISPER) / name, folder / name)
        else:
            (folder / name).symlink_to(published(WHISPER) / name)
    return folder


def tokens_of(folder):
    return read_tokens(Checkpoint.find(folder))


@pytest.fixture(scope="module")
def stock():
    return tokens_of(published(WHISPER))


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return recordings(tmp_path_factory.mktemp("fine-tunes") / "me", [SAID])


@pytest.mark.parametrize(
    ("in_checkpoint", "in_parent"),
    [
        (["tokenizer.json"], []),
        (["vocab.json", "merges.txt", "added_tokens.json"], []),
        ([], ["vocab.json", "merges.txt", "tokenizer_config.json"]),
        ([], []),
    ],
)
def test_the_tokens_are_the_same_without_a_generation_config(stock, tmp_path, in_checkpoint, in_parent):
    folder = linked(linked(tmp_path / "run", in_parent) / "checkpoint-500", ["config.json", *in_checkpoint])
    edit(folder / "config.json", suppress_tokens=None, begin_suppress_tokens=None)
    tokens, published_settings = (
        tokens_of(folder),
        Checkpoint.find(Path(WHISPER)).settings("generation_config.json"),
    )
    assert vars(tokens) | {"tokenizer": None} == vars(stock) | {"tokenizer": None}
    assert {f"<|{code}|>": token for code, token in tokens.languages.items()} == published_settings[
        "lang_to_id"
    ]
    assert tokens.suppressed == published_settings["suppress_tokens"] and tokens.default_language is None
    text = " Grüße, 世界! नमस्ते <|en|>"
    assert tokens.encode(text) == stock.encode(text) and tokens.tokenizer.decode(tokens.encode(text)) == text


@pytest.mark.parametrize(
    ("file", "settings", "expected"),
    [
        ("generation_config.json", {"language": "german"}, "de"),
        ("generation_config.json", {"language": "<|hi|>"}, "hi"),
        ("generation_config.json", {"language": "en"}, "en"),
        ("generation_config.json", {"language": "klingon or so"}, None),
        ("generation_config.json", {"forced_decoder_ids": [[1, 50261], [2, 50359]]}, "de"),
        ("generation_config.json", {"forced_decoder_ids": [[1, 50259], [2, 50359]]}, None),
        ("config.json", {"forced_decoder_ids": [[1, 50265]]}, "fr"),
        ("tokenizer_config.json", {"language": "Hindi"}, "hi"),
    ],
)
def test_a_fine_tune_states_its_language_in_many_ways(stock, tmp_path, file, settings, expected):
    edit(linked(tmp_path, ["config.json", "tokenizer.json"]) / file, **settings)
    assert _default_language(Checkpoint.find(tmp_path), stock.languages, []) == expected


def test_every_name_that_transformers_takes_is_known(stock, tmp_path):
    from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

    checkpoint, found = Checkpoint.find(linked(tmp_path, ["config.json", "tokenizer.json"])), {}
    for name in TO_LANGUAGE_CODE:
        edit(tmp_path / "generation_config.json", language=name)
        found[name] = _default_language(checkpoint, stock.languages | {"yue": 50358}, [])
    assert found == TO_LANGUAGE_CODE


def test_a_trainers_checkpoint_decodes_in_its_own_language(asrtk, speech, tmp_path):
    folder = linked(tmp_path / "run/checkpoint-500", ["config.json", "model.safetensors"])
    linked(folder.parent, TOKENIZER_FILES)
    assert SAID in asrtk("decode", folder, speech, "-", "--jobs", 1).stdout.lower()
    edit(folder.parent / "tokenizer_config.json", language="German")
    by_default = asrtk("decode", folder, speech, "-", "--jobs", 1)
    assert by_default.stdout == asrtk("decode", WHISPER, speech, "-", "--jobs", 1, "--language", "de").stdout
    assert "fine-tuned for the language de" in by_default.stderr
    assert "checkpoint-500" in asrtk("decode", folder.parent, speech, "-", code=1).stderr


def test_an_adapter_on_a_bare_checkpoint_adapts_and_its_exports_are_complete(asrtk, speech, tmp_path):
    import peft
    import torch
    from faster_whisper import WhisperModel

    published(WHISPER)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(random_whisper(tmp_path / "base"))
    config = peft.LoraConfig(target_modules=["v_proj"], init_lora_weights=False)
    peft.get_peft_model(network, config).save_pretrained(adapter := tmp_path / "adapter")
    edit(adapter / "generation_config.json", language="german")
    asrtk("adapt", adapter, speech, tmp_path / "me.h5", "--no-check", "--rounds", 1, "--jobs", 1)
    for runtime in ("transformers", "faster-whisper"):
        asrtk("export", runtime, adapter, tmp_path / runtime, "--adaptation", tmp_path / "me.h5")
    exported = transformers.WhisperForConditionalGeneration.from_pretrained(tmp_path / "transformers")
    written = exported.generate(torch.zeros(1, 80, 3000), max_new_tokens=1, return_dict_in_generate=True)
    processor = transformers.AutoProcessor.from_pretrained(tmp_path / "transformers")
    assert "<|de|><|transcribe|>" in processor.decode(written["sequences"][0])
    assert WhisperModel(str(tmp_path / "faster-whisper")).model.is_multilingual
    assert len(json.loads((tmp_path / "faster-whisper/config.json").read_text())["lang_ids"]) == 99
    assert "itself a PEFT adapter" in asrtk("export", "peft", adapter, tmp_path / "peft", code=2).stderr
