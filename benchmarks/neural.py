"""wav2vec2 and Whisper beside the usual ways to tune and run them. These are slow, so speakers are few."""

import functools
import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from measure import Cost, asrtk, script
from peers.peer_files import language_of, read_table, utterances_by_speaker, write_lines
from whisper_decoding import errors_by_speaker
from workspace import ONE_JOB, Workspace

WAV2VEC2, WHISPER = "facebook/wav2vec2-base-960h", "openai/whisper-base"
_STEPS_TIMED = 4  # for each speaker


def _speakers(work: Workspace, name: str, chosen: slice) -> Path:
    source, out = work.given("learners") / name, work / f"given/{name}_{chosen.start}_{chosen.step}"
    speakers = dict(map(str.split, (source / "utt2spk").read_text().splitlines()))
    kept = list(dict.fromkeys(speakers.values()))[chosen]
    out.mkdir(exist_ok=True)
    for file in ("wav.scp", "text", "utt2spk"):
        lines = (source / file).read_text().splitlines(keepends=True)
        (out / file).write_text("".join(line for line in lines if speakers[line.split()[0]] in kept))
    return out


def _voices(work: Workspace, names: Sequence[str], part: str, chosen: slice = slice(None)) -> Path:
    out = work / f"given/{'_'.join(names)}_{part}_{chosen.start}"
    for file in ("wav.scp", "text", "utt2spk"):
        tables = ((work.given("voices") / name / part / file).read_text().splitlines() for name in names)
        write_lines(out / file, sorted(line for lines in tables for line in lines[chosen]))
    return out


class Split(NamedTuple):
    adapt: Path
    test: Path


class Peer(NamedTuple):
    name: str
    options: tuple[object, ...]  # of peers/finetune.py
    rates: tuple[float, ...]


def _errors(work: Workspace, models: Path, test: Path) -> int:
    """Every side is decoded by asrtk, so that only the training differs."""
    work.run(script("peers/whisper_runtimes.py", "asrtk", models, test, work / "peer.hyp"))
    return sum(errors_by_speaker(work, test, work / "peer.hyp").values())


def _tuned(work: Workspace, model: str, peer: Peer, dev: Split, split: Split) -> list[str]:
    """The rate is chosen on `dev`. Whisper's errors come from the thinned window, which costs a seventh."""
    is_whisper, out = model == WHISPER, work / "tuned"

    @functools.cache
    def trained(adapt: Path, rate: float, *options: object) -> tuple[Path, Cost]:
        folder = out / "_".join(map(str, (adapt.name, rate, *options)))
        command = script("peers/finetune.py", model, adapt, folder, "--rate", rate, *peer.options, *options)
        return folder, work.run(command)

    quickly = ["--thinned"] if is_whisper else []
    tried = {rate: _errors(work, trained(dev.adapt, rate, *quickly)[0], dev.test) for rate in peer.rates}
    rate = min(tried, key=tried.__getitem__)
    folder, cost = trained(split.adapt, rate, *quickly)
    printed = json.loads(cost.output)
    rows = [
        _row(peer.name, cost.cpu, cost.megabytes, _errors(work, folder, split.test), printed["bytes"]),
        f"    rate {rate}, by the development errors {tried}",
    ]
    if is_whisper:  # every step costs the same with its own window, so a few give the time of all
        plain = trained(split.adapt, rate, "--steps", _STEPS_TIMED)[1]
        few = json.loads(plain.output)
        seconds = few["other_seconds"] + few["step_seconds"] * printed["steps"] / few["steps"]
        rows.append(f"    with its own window, {seconds:.0f} CPU s and {plain.megabytes:.0f} MB")
    shutil.rmtree(out)
    return rows


def _row(name: str, seconds: float, megabytes: float, errors: int, stored: float) -> str:
    return f"  {name:28}{seconds:9.0f}{megabytes:9.0f}{errors:9}{stored / 1e6:13.1f}"


def _ours(work: Workspace, model: str, split: Split) -> list[str]:
    costs, said, out = [], [], work / "ours.h5"
    for speaker in utterances_by_speaker(split.adapt):
        folders = [work / f"one/{part}" for part in Split._fields]
        for source, folder in zip(split, folders, strict=True):
            names = utterances_by_speaker(source)[speaker]
            for file in ("wav.scp", "text", "utt2spk"):
                table = read_table(source / file)
                write_lines(folder / file, (f"{name} {table[name]}" for name in names))
        options = ("--language", language_of(speaker), *ONE_JOB)
        costs.append(work.run(asrtk("adapt", model, folders[0], out, *options)))
        work.run(asrtk("decode", model, folders[1], work / "one.hyp", "--adaptation", out, *options))
        said += (work / "one.hyp").read_text().splitlines()
    write_lines(work / "ours.hyp", said)
    errors = sum(errors_by_speaker(work, split.test, work / "ours.hyp").values())
    peak = max(cost.megabytes for cost in costs)
    return [_row("asrtk", sum(cost.cpu for cost in costs), peak, errors, out.stat().st_size)]


def _beside(
    work: Workspace, title: str, model: str, peers: Sequence[Peer], dev: Split, split: Split
) -> list[str]:
    return [
        f"{model}: {title}",
        f"  {'':28}{'CPU s':>9}{'peak MB':>9}{'errors':>9}{'MB stored':>13}",
        *_ours(work, model, split),
        *(row for peer in peers for row in _tuned(work, model, peer, dev, split)),
        "",
    ]


def ctc(work: Workspace) -> list[str]:
    dev = Split(*(_speakers(work, name, slice(4, None, 12)) for name in ("dev_adapt_10", "dev_test")))
    split = Split(*(_speakers(work, name, slice(0, None, 20)) for name in ("adapt_10", "test")))
    peer = Peer("full fine-tuning", ("--epochs", 12), (2e-5, 6e-5))
    return _beside(work, "ten sentences of four learners", WAV2VEC2, [peer], dev, split)


def whisper(work: Workspace) -> list[str]:
    dev, split = (
        Split(_voices(work, names, "adapt_10"), _voices(work, names, "test"))
        for names in (["lt-1", "sl-2"], ["fa-1", "fi-1", "sl-1"])
    )
    peers = [
        Peer("PEFT's LoRA", ("--lora", "--epochs", 5), (2e-4, 7e-4)),
        Peer("full fine-tuning", ("--epochs", 5), (6e-6, 2e-5)),
    ]
    return _beside(work, "ten sentences of three voices", WHISPER, peers, dev, split)


def whisper_200(work: Workspace) -> list[str]:
    adapt = _voices(work, ["fa-1"], "adapt_200")
    dev = Split(adapt, _voices(work, ["fa-1"], "adapt", slice(200, 260)))
    peers = [
        Peer("PEFT's LoRA", ("--lora", "--epochs", 3, "--batch", 4), (7e-4, 2e-3)),
        Peer("full fine-tuning", ("--epochs", 3, "--batch", 4), (3e-5, 8e-5)),
    ]
    return _beside(
        work, "200 sentences of Persian", WHISPER, peers, dev, Split(adapt, _voices(work, ["fa-1"], "test"))
    )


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
