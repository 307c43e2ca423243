"""Decoding with Whisper, beside faster-whisper and whisper.cpp."""

import json
import wave
from collections.abc import Iterable, Sequence
from pathlib import Path

from measure import asrtk, script
from peers.peer_files import language_of, read_table, write_lines
from workspace import ONE_JOB, Workspace

BASE, SMALL = "openai/whisper-base", "openai/whisper-small"
PEERS = {"faster-whisper": "faster-whisper", "whisper.cpp": "whisper.bin"}
SPEAKERS = ("as-1", "de-kerstin", "el-1", "en-kathleen", "fa-1", "fi-1", "hi-1", "sl-1", "th-1", "tt-1")
LONGEST_CLIP, LONG_SECONDS, RATE = 10, 600, 16000
HEADER = f"  {'':28}{'CPU s':>9}{'loaded':>9}{'peak MB':>9}{'errors':>9}"


def _samples(path: str) -> bytes:
    import soundfile

    return soundfile.read(path, dtype="int16")[0].tobytes()


def _data_dir(folder: Path, clips: Iterable[tuple[str, str, bytes, str]]) -> Path:
    """From each clip's name, speaker, samples and text."""
    folder.mkdir(parents=True, exist_ok=True)
    tables: dict[str, list[str]] = {"wav.scp": [], "utt2spk": [], "text": []}
    for name, speaker, samples, text in clips:
        with wave.open(str(path := folder / f"{name}.wav"), "wb") as out:
            out.setparams((1, 2, RATE, 0, "NONE", ""))
            out.writeframes(samples)
        for lines, value in zip(tables.values(), (path, speaker, text), strict=True):
            lines.append(f"{name} {value}")
    for file, lines in tables.items():
        write_lines(folder / file, sorted(lines))
    return folder


def _clips(source: Path) -> list[tuple[str, bytes, str]]:
    said = read_table(source / "text")
    return [(name, _samples(path), said[name]) for name, path in read_table(source / "wav.scp").items()]


def errors_by_speaker(work: Workspace, data: Path, hyp: Path) -> dict[str, int]:
    """By speaker, each scored in their language."""
    said, speakers, errors = read_table(data / "text"), read_table(data / "utt2spk"), {}
    for speaker in dict.fromkeys(speakers.values()):
        for file, texts in ("said", said), ("heard", read_table(hyp)):
            write_lines(
                work / file, (f"{name} {text}" for name, text in texts.items() if speakers[name] == speaker)
            )
        score = asrtk(
            "score",
            work / "said",
            work / "heard",
            "--normalise",
            "--language",
            language_of(speaker),
            "--json",
        )
        errors[speaker] = json.loads(work.run(score).output)["errors"]
    return errors


def _row(
    work: Workspace, label: str, runtime: str, model: object, data: Path, options: Sequence[str] = ()
) -> str:
    hyp = data.parent / f"{data.name} {label}.hyp"
    cost = work.run(script("peers/whisper_runtimes.py", runtime, model, data, hyp, "--warm", *options))
    errors = errors_by_speaker(work, data, hyp)
    figures = f"{cost.cpu:9.1f}{float(cost.output):9.1f}{cost.megabytes:9.0f}{sum(errors.values()):9}"
    return f"  {label:28}{figures}  {list(errors.values())}"


def _side_by_side(work: Workspace, data: Path, *options: str) -> list[str]:
    for runtime, name in PEERS.items():
        if not (work / name).exists():
            work.run(asrtk("export", runtime, BASE, work / name))
    models = {"asrtk": BASE} | {runtime: work / name for runtime, name in PEERS.items()}
    return [
        _row(work, " ".join([runtime, *options]), runtime, model, data, options)
        for runtime, model in models.items()
    ]


def whisper_clips(work: Workspace) -> list[str]:
    """Every third test sentence of the single speakers of `voices`."""
    clips = [
        (name, speaker, samples, text)
        for speaker in SPEAKERS
        for name, samples, text in _clips(work.given("voices") / speaker / "test")[::3]
        if len(samples) <= 2 * RATE * LONGEST_CLIP
    ]
    data = _data_dir(work / "clips", clips)
    rows = [*_side_by_side(work, data, "--greedy"), *_side_by_side(work, data)]
    rows.append(_row(work, "asrtk, whisper-small", "asrtk", SMALL, data))
    return [f"Whisper: {len(clips)} clips of {', '.join(SPEAKERS)}", HEADER, *rows, ""]


def whisper_long(work: Workspace) -> list[str]:
    """Ten minutes of joined German sentences, and asrtk's memory by the length."""
    speaker, samples, said = "de-kerstin", b"", []
    for part in "test", "adapt":
        for _, more, text in _clips(work.given("voices") / speaker / part):
            if len(samples) < 2 * RATE * LONG_SECONDS:
                samples, said = samples + more + bytes(RATE // 2), [*said, text]
    text = " ".join(said)
    rows = _side_by_side(work, _data_dir(work / "long", [(speaker, speaker, samples, text)]))
    for minutes in 2, 10:
        data = _data_dir(
            work / f"minutes_{minutes}", [(speaker, speaker, samples[: minutes * 120 * RATE], text)]
        )
        cost = work.run(asrtk("decode", BASE, data, "-", "--language", "de", *ONE_JOB))
        rows.append(f"  {f'asrtk decode, {minutes} min':28}{cost.cpu:9.1f}{'':9}{cost.megabytes:9.0f}")
    return [
        f"Whisper: a recording of {len(samples) / 2 / RATE:.0f} s, with {len(text.split())} words",
        HEADER,
        *rows,
        "",
    ]


def whisper_speakers(work: Workspace) -> list[str]:
    voice, adaptation = work.given("voices") / "de-kerstin", work / "speaker.h5"
    # So many sentences train the decoder too, which gives the largest kind of adaptation.
    work.run(
        asrtk(
            "adapt",
            BASE,
            voice / "adapt_200",
            adaptation,
            "--language",
            "de",
            "--no-check",
            "--rounds",
            1,
            *ONE_JOB,
        )
    )
    return [
        "Whisper: switching among speakers",
        work.run(script("switching.py", BASE, adaptation, voice / "test")).output,
    ]
