#!/usr/bin/env python3
"""The usual recipes, a speaker at a time: all of wav2vec2 in transformers, or PEFT's LoRA on Whisper.

Writes OUT/EPOCHS.hyp for each number of epochs, and prints the CPU seconds up to each, less decoding, and
the bytes to store a speaker, as JSON.
"""

import argparse
import json
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
import transformers
from peer_files import read_table, utterances_by_speaker, write_hypotheses


class Ctc:
    """As in the transformers example: the convolutions are frozen, and the model's own masking is on."""

    def __init__(self, name: str) -> None:
        self.processor = transformers.AutoProcessor.from_pretrained(name)
        self.model = transformers.AutoModelForCTC.from_pretrained(name)
        self.model.freeze_feature_encoder()
        # The checkpoint lacks this weight.
        torch.nn.init.uniform_(self.model.base_model.masked_spec_embed)

    def labels(self, text: str) -> list[int]:
        return self.processor.tokenizer(text).input_ids

    def hear(self, inputs: Any) -> str:
        return self.processor.batch_decode(self.model(**inputs).logits.argmax(-1))[0]


class Whisper:
    """As in PEFT's example: rank 32 on the queries and values. The text is given Whisper's style."""

    def __init__(self, name: str) -> None:
        import peft

        self.processor = transformers.AutoProcessor.from_pretrained(name, language="en", task="transcribe")
        config = peft.LoraConfig(r=32, lora_alpha=64, target_modules=["q_proj", "v_proj"], lora_dropout=0.05)
        stock = transformers.WhisperForConditionalGeneration.from_pretrained(name)
        self.model = peft.get_peft_model(stock, config)

    def labels(self, text: str) -> list[int]:
        return self.processor.tokenizer(f" {text.capitalize()}.".replace(" i ", " I ")).input_ids[1:]

    def hear(self, inputs: Any) -> str:
        tokens = self.model.generate(**inputs, language="en", task="transcribe", max_new_tokens=60)
        return " ".join(self.processor.batch_decode(tokens, skip_special_tokens=True)[0].split())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    for name in ("adapt", "test", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--epochs", type=int, nargs="+", required=True)
    args = parser.parse_args()
    audio = read_table(args.adapt / "wav.scp") | read_table(args.test / "wav.scp")
    text, tests = read_table(args.adapt / "text"), utterances_by_speaker(args.test)
    hypotheses, seconds = defaultdict(dict), dict.fromkeys(args.epochs, time.process_time())
    transformers.set_seed(0)
    for speaker, names in utterances_by_speaker(args.adapt).items():
        started, peer = time.process_time(), (Whisper if "whisper" in args.model else Ctc)(args.model)
        inputs = {
            name: peer.processor(
                audio=soundfile.read(audio[name])[0], sampling_rate=16000, return_tensors="pt"
            )
            for name in names + tests[speaker]
        }
        trained = [parameter for parameter in peer.model.parameters() if parameter.requires_grad]
        optimiser = torch.optim.AdamW(trained, args.rate, fused=True)
        for epoch in range(1, max(args.epochs) + 1):
            peer.model.train()
            for name in np.random.permutation(names):
                peer.model(**inputs[name], labels=torch.tensor([peer.labels(text[name])])).loss.backward()
                torch.nn.utils.clip_grad_norm_(trained, 1.0)
                optimiser.step()
                optimiser.zero_grad()
            if epoch in args.epochs:
                seconds[epoch] += (paused := time.process_time()) - started
                peer.model.eval()
                with torch.no_grad():
                    hypotheses[epoch] |= {name: peer.hear(inputs[name]) for name in tests[speaker]}
                started += time.process_time() - paused
        size = sum(parameter.nbytes for parameter in trained)
        del peer, trained, optimiser
    for epoch, epoch_hypotheses in hypotheses.items():
        write_hypotheses(args.out / f"{epoch}.hyp", epoch_hypotheses)
    print(json.dumps({"seconds": seconds, "bytes": size}))


if __name__ == "__main__":
    main()
