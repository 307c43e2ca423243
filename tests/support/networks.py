"""Tiny random networks, the real ones by name, and synthetic sentences for them to hear."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from processes import in_new_process

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.workflows.demo.synthesis import synthesiser, with_noise

RATE = 16000
WAV2VEC2, WHISPER = "facebook/wav2vec2-base-960h", "openai/whisper-tiny"
SENTENCES = [
    "the dog is in the garden",
    "please open the window",
    "we like to read good books",
    "my name is on the list",
]
ARCHITECTURES = {
    "wav2vec2": ("Wav2Vec2", {}),
    "xls-r": ("Wav2Vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}),
    "hubert": ("Hubert", {}),
    "wavlm": ("WavLM", {}),
    "conformer": ("Wav2Vec2Conformer", {}),
}


def published(name):
    try:
        return Checkpoint.find(Path(name)).folder
    except AsrtkError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def random_ctc(folder, architecture="wav2vec2", letters="abcdefghijklmnopqrstuvwxyz'é", seed=0, **settings):
    """Its blank is last and its letters are small, unlike the real one's."""
    import torch
    import transformers

    family, options = ARCHITECTURES[architecture]
    tokens = ["|", *letters, "[UNK]", "[PAD]"]
    config = getattr(transformers, f"{family}Config")(
        vocab_size=len(tokens),
        pad_token_id=len(tokens) - 1,
        hidden_size=32,
        num_hidden_layers=2,
        num_attention_heads=2,
        intermediate_size=64,
        conv_dim=[16] * 7,
        num_conv_pos_embeddings=8,
        num_conv_pos_embedding_groups=2,
        **options | settings,
    )
    torch.manual_seed(seed)
    model = getattr(transformers, f"{family}ForCTC")(config)
    model.lm_head.bias.data[-2] = -9
    model.save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({token: token_id for token_id, token in enumerate(tokens)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(
        folder / "vocab.json", unk_token="[UNK]", pad_token="[PAD]", bos_token=None, eos_token=None
    )
    tokenizer.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    return folder


def random_whisper(folder, seed=0):
    """Multilingual, and saved as a Trainer does: with no tokenizer, and no languages in its settings."""
    import torch
    import transformers

    sizes = {"layers": 1, "ffn_dim": 16, "attention_heads": 1}
    config = transformers.WhisperConfig(
        d_model=8,
        **{f"{side}_{name}": size for side in ("encoder", "decoder") for name, size in sizes.items()},
    )
    torch.manual_seed(seed)
    transformers.WhisperForConditionalGeneration(config).save_pretrained(folder)
    (folder / "generation_config.json").unlink()
    return folder


def edit(path, **settings):
    path.write_text(json.dumps((json.loads(path.read_text()) if path.exists() else {}) | settings))


def say(sentences, voice="en-us"):
    """eSpeak keeps state between calls, so here the sound would depend on which tests ran before."""
    return in_new_process(_say, sentences, voice)


def _say(sentences, voice):
    random = np.random.default_rng(0)
    with synthesiser() as espeak:
        return [with_noise(espeak.say(text, voice, RATE, random), random) for text in sentences]


def recordings(folder, sentences=SENTENCES, texts=None, voice="en-us"):
    folder.mkdir(parents=True)
    for number, (samples, text) in enumerate(zip(say(sentences, voice), texts or sentences, strict=True)):
        soundfile.write(folder / f"{number}.wav", samples, RATE)
        (folder / f"{number}.txt").write_text(text)
    return folder


def samples_of(path):
    return soundfile.read(path, dtype="f4")[0]
