"""Peak memory of adapting, exporting and decoding with a random Whisper of large-v3's size.

    python benchmarks/large_model_memory.py FOLDER [adapt] [export] [decode]

FOLDER needs 10 GB. The model that is made there has 1.5 billion weights in 16 bits, as the published one has,
and whisper-tiny's tokenizer. It ends every text after one token, since a random one would never end. The ten
sentences are synthetic: nine short ones, and one near the longest that is trained on in one piece.
"""

import argparse
import os
import shutil
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path

RATE, LONG_SECONDS = 16000, 19.5
SHORT = [
    "open it",
    "sit down",
    "thank you",
    "come in",
    "not now",
    "go home",
    "well done",
    "call me",
    "look up",
]
LONG = "the ferry leaves the harbour at noon and comes back when the tide has turned"
RUNTIMES = ("faster-whisper", "whisper.cpp", "transformers", "peft")


def make_model(folder: Path) -> None:
    import torch
    import transformers

    from asrtk.neural.checkpoint import Checkpoint
    from asrtk.neural.model_files import TOKENIZER_FILES

    tiny = Checkpoint.find(Path("openai/whisper-tiny")).folder
    sizes = {"layers": 32, "ffn_dim": 5120, "attention_heads": 20}
    config = transformers.WhisperConfig.from_pretrained(
        tiny,
        d_model=1280,
        num_mel_bins=128,
        **{f"{side}_{name}": size for side in ("encoder", "decoder") for name, size in sizes.items()},
    )
    with torch.device("meta"):
        network = transformers.WhisperForConditionalGeneration(config)
    network = network.half().to_empty(device="cpu").requires_grad_(False)
    network.proj_out.weight = network.model.decoder.embed_tokens.weight
    torch.manual_seed(0)
    for name, parameter in network.named_parameters():
        parameter.copy_(0.02 * torch.randn(parameter.shape) + name.endswith("norm.weight"))
    decoder = network.model.decoder
    decoder.layer_norm.bias.copy_(20 * decoder.embed_tokens.weight[config.eos_token_id])
    network.save_pretrained(folder)
    transformers.WhisperFeatureExtractor(feature_size=128).save_pretrained(folder)
    for name in (*TOKENIZER_FILES, "generation_config.json"):
        shutil.copyfile(tiny / name, folder / name)


def make_speech(folder: Path) -> None:
    import numpy as np
    import soundfile

    from asrtk.workflows.demo.synthesis import synthesiser, with_noise

    folder.mkdir(parents=True)
    random = np.random.default_rng(0)
    with synthesiser() as espeak:
        for number, text in enumerate([*SHORT, LONG]):
            samples = with_noise(espeak.say(text, "en-us", RATE, random), random)
            if text == LONG:
                repeats = int(LONG_SECONDS * RATE / len(samples))
                samples, text = np.tile(samples, repeats), " ".join([text] * repeats)
                samples = np.pad(samples, (0, int(LONG_SECONDS * RATE) - len(samples)))
            soundfile.write(folder / f"{number}.wav", samples, RATE)
            (folder / f"{number}.txt").write_text(text)


def measure(label: str, *arguments: object) -> None:
    process = subprocess.Popen([sys.executable, "-m", "asrtk", *map(str, arguments)], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed")
    print(f"{label}: {usage.ru_maxrss * 1024 / 1e9:.1f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stages", nargs="*", default=["adapt", "export", "decode"])
    args = parser.parse_args()
    model, speech, adaptation = (args.folder / name for name in ("model", "speech", "me.h5"))
    for make, folder in ((make_model, model), (make_speech, speech)):
        if not folder.exists():  # in its own process, since a child's peak starts at its parent's memory
            (maker := get_context("spawn").Process(target=make, args=(folder,))).start()
            maker.join()
    running = "--language", "en", "--jobs", 1
    if "adapt" in args.stages:
        measure("adapt", "adapt", model, speech, adaptation, "--no-check", "--rounds", 1, *running)
    adapted = ("--adaptation", adaptation) if adaptation.exists() else ()
    for runtime in RUNTIMES if "export" in args.stages else ():
        measure(f"export {runtime}", "export", runtime, model, args.folder / "export" / runtime, *adapted)
        shutil.rmtree(args.folder / "export")
    if "decode" in args.stages:
        measure("decode", "decode", model, speech / "9.wav", "-", *adapted, *running)


if __name__ == "__main__":
    main()
