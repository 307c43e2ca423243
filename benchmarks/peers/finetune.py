#!/usr/bin/env python3
"""The usual recipes, a speaker at a time: fine-tuning in transformers, or PEFT's LoRA on Whisper.

Writes each speaker's model to OUT/SPEAKER. Prints, as JSON, the CPU seconds of the steps and of all the rest,
the number of steps, and the bytes to store a speaker.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
import transformers
from peer_files import language_of, read_table, utterances_by_speaker
from torch.nn import functional

RATE, FULL_SCALE = 16000, 32768
WARM_UP_SHARE = 0.1


class Ctc:
    """As in the transformers example: the convolutions are frozen, and the model's own masking is on."""

    def __init__(self, name: str) -> None:
        self.processor = transformers.AutoProcessor.from_pretrained(name)
        self.model = transformers.AutoModelForCTC.from_pretrained(name)
        self.model.freeze_feature_encoder()
        # The checkpoint lacks this weight.
        torch.nn.init.uniform_(self.model.base_model.masked_spec_embed)

    def loss(self, samples: np.ndarray, text: str) -> torch.Tensor:
        inputs = self.processor(audio=samples, sampling_rate=RATE, return_tensors="pt")
        return self.model(**inputs, labels=torch.tensor([self.processor.tokenizer(text).input_ids])).loss


class Whisper:
    """LoRA is as in PEFT's example: rank 32 on the queries and values."""

    def __init__(self, name: str, language: str, has_lora: bool, is_thinned: bool) -> None:
        import peft

        self.processor = transformers.AutoProcessor.from_pretrained(
            name, language=language, task="transcribe"
        )
        self.model = self._stock = transformers.WhisperForConditionalGeneration.from_pretrained(name)
        self._is_thinned = is_thinned
        if has_lora:
            lora = peft.LoraConfig(
                r=32, lora_alpha=64, target_modules=["q_proj", "v_proj"], lora_dropout=0.05
            )
            self.model = peft.get_peft_model(self._stock, lora)

    def _thinned_logits(self, samples: np.ndarray, tokens: list[int]) -> torch.Tensor:
        from asrtk.neural.weights import Weights
        from asrtk.neural.whisper.search import causal_mask
        from asrtk.neural.whisper.torch_network import TorchNetwork
        from asrtk.neural.whisper.window import window_of

        if not hasattr(self, "_network"):
            self._network = TorchNetwork(Weights(self._stock))
        window = window_of(samples * FULL_SCALE, self._stock.config.num_mel_bins, phase=np.random.random())
        audio = self._network.keys_and_values(self._network.audio_states(window))
        states, _, _ = self._network.text_states(
            audio, window.log_weights, tokens, range(len(tokens)), causal_mask(len(tokens))
        )
        return self._stock.proj_out(states)

    def loss(self, samples: np.ndarray, text: str) -> torch.Tensor:
        styled = f"{text.capitalize()}.".replace(" i ", " I ") if text.isupper() else text
        tokens = self.processor.tokenizer(f" {styled}").input_ids
        if self._is_thinned:
            logits = self._thinned_logits(samples, tokens[:-1])
        else:
            with torch.autocast("cpu", enabled=False):
                inputs = self.processor(audio=samples, sampling_rate=RATE, return_tensors="pt")
            logits = self.model(**inputs, decoder_input_ids=torch.tensor([tokens[:-1]])).logits[0]
        return functional.cross_entropy(logits.float(), torch.tensor(tokens[1:]))


def train(peer: Any, examples: list[tuple[np.ndarray, str]], rate: float, batch: int) -> int:
    """As transformers' Trainer does, in bfloat16 where the CPU has it. Returns the bytes that are trained."""
    trained = [parameter for parameter in peer.model.train().parameters() if parameter.requires_grad]
    optimiser, updates = torch.optim.AdamW(trained, rate, fused=True), -(-len(examples) // batch)
    schedule = transformers.get_linear_schedule_with_warmup(
        optimiser, round(WARM_UP_SHARE * updates), updates
    )
    for first in range(0, len(examples), batch):
        for example in examples[first : first + batch]:
            with torch.autocast("cpu", torch.bfloat16, torch.cpu._is_avx512_bf16_supported()):
                loss = peer.loss(*example)
            (loss / batch).backward()
        torch.nn.utils.clip_grad_norm_(trained, 1.0)
        optimiser.step()
        schedule.step()
        optimiser.zero_grad()
    return sum(parameter.nbytes for parameter in trained)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("adapt", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--epochs", type=int, required=True)
    parser.add_argument("--batch", type=int, default=1, help="sentences to an update")
    parser.add_argument("--lora", action="store_true", help="for Whisper; otherwise all weights are trained")
    parser.add_argument("--thinned", action="store_true", help="lend Whisper asrtk's window, for speed")
    parser.add_argument("--steps", type=int, help="stop after so many sentences a speaker, for timing")
    args = parser.parse_args()
    audio, text = read_table(args.adapt / "wav.scp"), read_table(args.adapt / "text")
    steps, step_seconds = 0, 0.0
    transformers.set_seed(0)
    for speaker, names in utterances_by_speaker(args.adapt).items():
        peer: Any = (
            Whisper(args.model, language_of(speaker), args.lora, args.thinned)
            if "whisper" in args.model
            else Ctc(args.model)
        )
        examples = [(soundfile.read(audio[name], dtype="f4")[0], text[name]) for name in names]
        order = [examples[at] for _ in range(args.epochs) for at in np.random.permutation(len(examples))]
        began, order = time.process_time(), order[: args.steps]
        size = train(peer, order, args.rate, args.batch)
        steps, step_seconds = steps + len(order), step_seconds + time.process_time() - began
        (peer.model.merge_and_unload() if args.lora else peer.model).save_pretrained(args.out / speaker)
        peer.processor.save_pretrained(args.out / speaker)
        del peer
    other_seconds = time.process_time() - step_seconds
    print(
        json.dumps(
            {"steps": steps, "step_seconds": step_seconds, "other_seconds": other_seconds, "bytes": size}
        )
    )


if __name__ == "__main__":
    main()
