"""What whole commands cost. Nothing large is imported here: a child's peak memory starts at its parent's."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

HERE = Path(__file__).resolve().parent
Command = Sequence[object]
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    megabytes: float
    wer: float | None = None
    output: str = ""


def asrtk(*arguments: object) -> Command:
    return [sys.executable, "-m", "asrtk", *arguments]


def script(path: str, *arguments: object) -> Command:
    return [sys.executable, HERE / path, *arguments]


def measure(log: Path, *commands: Command, threads: bool = False) -> Cost:
    """Run the commands in turn. Times add up, children included; memory is the largest process's."""
    cpu, peak, output, start = 0.0, 0, "", time.perf_counter()
    environment = {name: value for name, value in os.environ.items() if name not in _ONE_THREAD}
    for command in commands:
        words = list(map(str, command))
        with log.open("a") as errors:
            print("#", *words, file=errors, flush=True)
            process = subprocess.Popen(
                words,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                env=environment | ({} if threads else _ONE_THREAD),
            )
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"error: {' '.join(words)} failed; see {log}")
        cpu, peak = cpu + usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss)
    return Cost(
        cpu, time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10), output=output
    )


def scored(log: Path, cost: Cost, reference: Path, hypotheses: Path) -> Cost:
    return replace(
        cost, wer=json.loads(measure(log, asrtk("score", reference, hypotheses, "--json")).output)["wer"]
    )


def compared(work: str, ours: Cost, other: Cost, names: tuple[str, str]) -> list[str]:
    """Two rows of figures, and one of their ratios."""

    def row(name: str, cost: Cost) -> str:
        wer = "" if cost.wer is None else f"{cost.wer:10.2f}"
        return f"  {name:28}{cost.cpu:9.2f}{cost.wall:9.2f}{cost.megabytes:9.0f}{wer}"

    ratios = "".join(
        f"{getattr(ours, part) / getattr(other, part):9.3f}" for part in ("cpu", "wall", "megabytes")
    )
    header = f"  {'':28}{'CPU s':>9}{'wall s':>9}{'peak MB':>9}{'' if ours.wer is None else '   error %'}"
    return [work, header, row(names[0], ours), row(names[1], other), f"  {'ratio':28}{ratios}", ""]
