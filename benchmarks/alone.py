"""What asrtk's own options and larger inputs cost."""

import json
import wave
from pathlib import Path

from measure import Cost, asrtk, compared, script
from workspace import ONE_JOB, Workspace

_NARROW_BEAM = ("--beam", 120)  # scaling does not depend on it, and the run is far shorter
_REPEATS = 3  # where a difference of a few percent is the question


def _seconds_of(data: Path) -> float:
    total = 0.0
    for line in (data / "wav.scp").read_text().splitlines():
        with wave.open(line.split(None, 1)[1]) as audio:
            total += audio.getnframes() / audio.getframerate()
    return total


def _repeated(data: Path, out: Path, copies: int, every: int = 1) -> Path:
    """Each copy's speakers are new ones."""
    out.mkdir(exist_ok=True)
    for name in ("wav.scp", "text", "utt2spk"):
        rows = [line.split(None, 1) for line in (data / name).read_text().splitlines()[::every]]
        (out / name).write_text(
            "".join(
                f"{copy}_{key} {copy}_{value}\n" if name == "utt2spk" else f"{copy}_{key} {value}\n"
                for copy in range(copies)
                for key, value in rows
            )
        )
    return out


def scoring(work: Workspace) -> list[str]:
    return [*work.run(script("inner_loops.py", "scoring")).output.splitlines(), ""]


def jobs(work: Workspace) -> list[str]:
    lexicon = "--lexicon", work.data("learners") / "lexicon.txt"
    work.run(asrtk("info", "en-us"))
    one_core, two_cores = (work.decoding("learners", "en-us", *lexicon, jobs=count) for count in (1, 2))
    return compared("stock: decoding on one core and on two", one_core, two_cores, ("--jobs 1", "--jobs 2"))


def rejection(work: Workspace) -> list[str]:
    lines = []
    for task in ("digits", "learners"):
        model = work.model(task)
        runs = [
            [work.decoding(task, model, *options) for options in (("--confidence", work / "scores.tsv"), ())]
            for _ in range(_REPEATS)
        ]
        scored, plain = (min(costs, key=lambda cost: cost.cpu) for costs in zip(*runs, strict=True))
        lines += compared(
            f"{task}: decoding, the quickest of {_REPEATS} runs",
            scored,
            plain,
            ("with log-odds scores", "without"),
        )
    return lines


def dictation(work: Workspace) -> list[str]:
    data, hyp = _repeated(work.data("learners") / "test", work / "dictation", 1, every=10), work / "ours.hyp"
    work.run(asrtk("info", "en-us"))
    ours = work.scored(work.run(asrtk("decode", "en-us", data, hyp, *ONE_JOB)), data, hyp)
    seconds = _seconds_of(data)
    return [
        f"en-us with its whole dictionary and trigram, on {seconds:.0f} s of the learners' speech",
        f"  {ours.cpu:.1f} CPU s, or {ours.cpu / seconds:.3f} of real time; {ours.megabytes:.0f} MB; "
        f"error {ours.wer:.1f}%",
        "",
    ]


def hybrid(work: Workspace) -> list[str]:
    data, feats, gaussian, model = (
        work.given("learners"),
        *(work / f"{name}.h5" for name in ("hybrid_train", "gaussian", "hybrid")),
    )
    work.run(
        asrtk("extract-mfcc", data / "train", feats),
        asrtk("train-hmm", feats, data / "train/text", gaussian, "--lexicon", data / "lexicon.txt"),
    )
    trained = work.run(
        asrtk("train-ann", gaussian, feats, data / "train/text", model, "--jobs", 2),
        threads=True,
    )
    adapted = work.run(
        asrtk("adapt-ann", model, data / "adapt_10", data / "adapt_10/text", work / "layers.h5", *ONE_JOB)
    )
    speakers = len({line.split()[1] for line in (data / "adapt_10/utt2spk").read_text().splitlines()})
    layers = json.loads(work.run(asrtk("info", model, "--json")).output)["layers"]
    return [
        f"learners: a hybrid of {' x '.join(map(str, layers))}",
        f"  training on two cores: {trained.wall:.0f} s, {trained.cpu:.0f} CPU s, {trained.megabytes:.0f} MB",
        f"  adapting from ten sentences: {adapted.cpu / speakers:.2f} CPU s a speaker",
        *work.run(script("inner_loops.py", "training", *layers)).output.splitlines(),
        "",
    ]


def scale(work: Workspace) -> list[str]:
    model, train = work.model("learners"), work.data("learners") / "train"

    def chain(copies: int) -> dict[str, Cost]:
        data = _repeated(train, work / f"scale_{copies}", copies)
        names = ("feats", "plan", "sums", "stats", "adapt")
        feats, plan, sums, stats, adapt = (data / f"{name}.h5" for name in names)
        commands = {
            "features": asrtk("extract-mfcc", data, feats, "--like", model),
            "planning": asrtk("plan-hmm", feats, data / "text", plan, "--init", model),
            "a pass of training": asrtk("accumulate-hmm", plan, plan, feats, sums),
            "statistics": asrtk("accumulate-stats", model, feats, data / "text", stats, "--no-constrained"),
            "adaptation": asrtk("adapt-smap", model, stats, adapt),
            "decoding": asrtk(
                "decode",
                model,
                feats,
                data / "hyp",
                "--lm",
                work.language_model("learners"),
                "--adaptation",
                adapt,
                *_NARROW_BEAM,
            ),
        }
        return {
            name: work.run([*command, *(ONE_JOB if name != "planning" else ())])
            for name, command in commands.items()
        }

    costs = {copies: chain(copies) for copies in (1, 10)}
    hours = _seconds_of(train) / 3600
    names = f"{10 * hours:.1f} hours", f"{hours:.2f} hours"
    sizes = ", ".join(
        f"{path.name} {path.stat().st_size / 2**20:.0f} MB"
        for path in sorted((work / "scale_10").glob("*.h5"))
    )
    return [
        *(
            line
            for step in costs[1]
            for line in compared(f"scale: {step}", costs[10][step], costs[1][step], names)
        ),
        f"scale: files at {names[0]}: {sizes}",
        "",
    ]
