"""wav2vec2 and Whisper beside the usual ways to tune and run them. These are slow, so speakers are few."""

import json
import sys
from dataclasses import replace
from pathlib import Path

from measure import asrtk, compared, script
from workspace import ONE_JOB, Workspace

WAV2VEC2, WHISPER, ENGLISH = "facebook/wav2vec2-base-960h", "openai/whisper-base", ("--language", "en")


def _speakers(work: Workspace, name: str, chosen: slice) -> Path:
    source, out = work.given("learners") / name, work / f"given/{name}_{chosen.start}_{chosen.step}"
    speakers = dict(map(str.split, (source / "utt2spk").read_text().splitlines()))
    kept = list(dict.fromkeys(speakers.values()))[chosen]
    out.mkdir(exist_ok=True)
    for file in ("wav.scp", "text", "utt2spk"):
        lines = (source / file).read_text().splitlines(keepends=True)
        (out / file).write_text("".join(line for line in lines if speakers[line.split()[0]] in kept))
    return out


def _error(work: Workspace, data: Path, hyp: Path) -> float:
    return json.loads(work.run(asrtk("score", data, hyp, "--normalise", "--json")).output)["wer"]


def _tuning(work: Workspace, model: str, peer: str, rates: list[float], epochs: list[int]) -> list[str]:
    """The peer's rate and epochs are chosen on two training speakers, and four test speakers are compared."""
    dev = [_speakers(work, name, slice(4, None, 12)) for name in ("dev_adapt_10", "dev_test")]
    adapt, test = (_speakers(work, name, slice(0, None, 20)) for name in ("adapt_10", "test"))
    out, tried = work / model.partition("/")[0], {}
    for rate in rates:
        work.run(script("peers/finetune.py", model, *dev, out, "--rate", rate, "--epochs", *epochs))
        tried |= {(rate, count): _error(work, dev[1], out / f"{count}.hyp") for count in epochs}
    rate, count = min(tried, key=tried.__getitem__)
    theirs = work.run(script("peers/finetune.py", model, adapt, test, out, "--rate", rate, "--epochs", count))
    printed = json.loads(theirs.output)
    seconds = printed["seconds"][str(count)]
    theirs = replace(theirs, cpu=seconds, wall=seconds, wer=_error(work, test, out / f"{count}.hyp"))
    ours = work.run(asrtk("adapt", model, adapt, out / "ours.h5", *ENGLISH, *ONE_JOB))
    work.run(
        asrtk("decode", model, test, out / "ours.hyp", "--adaptation", out / "ours.h5", *ENGLISH, *ONE_JOB)
    )
    ours = replace(ours, wer=_error(work, test, out / "ours.hyp"))
    return [
        *compared(f"{model}: adapting to four speakers", ours, theirs, ("asrtk", peer))[:-1],
        f"  MB a speaker: {(out / 'ours.h5').stat().st_size / 4e6:.1f} and {printed['bytes'] / 1e6:.1f}",
        f"  the peer took rate {rate} and {count} epochs, of {tried}",
        "",
    ]


def ctc(work: Workspace) -> list[str]:
    return _tuning(work, WAV2VEC2, "whole network", [1e-5, 4e-5], [2, 4, 8])


def whisper(work: Workspace) -> list[str]:
    return _tuning(work, WHISPER, "PEFT's LoRA", [2e-4, 1e-3], [2, 4])


def ctc_search(work: Workspace) -> list[str]:
    python = work / "pyctcdecode/bin/python"
    work.run(
        [sys.executable, "-m", "venv", python.parents[1]],
        [python, "-m", "pip", "install", "-q", "pyctcdecode", "kenlm"],
    )
    dev, test = _speakers(work, "dev_test", slice(1, None, 3)), _speakers(work, "test", slice(0, None, 5))
    found = work.run(
        script("ctc_search.py", python, WAV2VEC2, work.given("learners") / "lm.arpa", dev, test, work.folder)
    )
    return ["wav2vec2: searching with the prompts' bigram, every fifth speaker", found.output]
