"""Transcribe a recording with each export in a folder, as its runtime's users would. asrtk is barred."""

import json
import sys
from pathlib import Path

import soundfile


def transcribe(path, samples):
    runtime = path.name.split()[0]
    if runtime == "faster-whisper":
        from faster_whisper import WhisperModel

        return "".join(
            segment.text for segment in WhisperModel(str(path), cpu_threads=1).transcribe(samples)[0]
        )
    if runtime == "whisper.cpp":
        from pywhispercpp.model import Model

        return " ".join(segment.text for segment in Model(str(path), n_threads=1).transcribe(samples))
    from transformers import AutoProcessor, WhisperForConditionalGeneration, pipeline

    if runtime == "transformers":
        return pipeline("automatic-speech-recognition", str(path), device="cpu")(samples)["text"]
    from peft import PeftConfig, PeftModel

    base = PeftConfig.from_pretrained(path).base_model_name_or_path
    model = PeftModel.from_pretrained(WhisperForConditionalGeneration.from_pretrained(base), path)
    processor = AutoProcessor.from_pretrained(base)
    tokens = model.generate(**processor(samples, sampling_rate=16000, return_tensors="pt"))
    return processor.batch_decode(tokens, skip_special_tokens=True)[0]


if __name__ == "__main__":
    sys.modules["asrtk"] = None
    audio = soundfile.read(sys.argv[2], dtype="f4")[0]
    print(json.dumps({path.name: transcribe(path, audio) for path in Path(sys.argv[1]).iterdir()}))
