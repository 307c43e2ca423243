"""Print how much each system rejects, and plot wrong rejections against wrong acceptances."""

import argparse
import csv
import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def read_scores(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over all draws: the summed scores, which were rejected, and which are intruders."""
    tables = (path.read_text().splitlines() for path in folder.glob(f"mixed_*/{name}.tsv"))
    rows = [row for lines in tables for row in csv.DictReader(lines, delimiter="\t")]
    return (
        np.array([float(row["total"]) for row in rows]),
        np.array([float(row["weight"]) == 0 for row in rows]),
        np.array(["_intruder_" in row["utterance"] for row in rows]),
    )


def left_out(exp: Path, emission: str) -> list[str]:
    """The shares of intruders that asrtk adapt kept, and of digits that it left out, from its logs."""
    logs = "".join(path.read_text() for path in (exp / "log" / emission).glob("mixed_*/automatic.h5*.log"))
    rejected = np.array(["_intruder_" in name for name in re.findall(r"left out (\S+): ", logs)], bool)
    foreign = read_scores(exp / emission, "prior")[2]
    shares = 1 - rejected.sum() / foreign.sum(), (~rejected).sum() / (~foreign).sum()
    return [f"{100 * share:.1f}" for share in shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("png", type=Path)
    args = parser.parse_args()
    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    axes, rows = figure.subplots(), []
    for emission in ("continuous", "semi"):
        for name in sorted(path.stem for path in (args.exp / emission / "mixed_0").glob("*.tsv")):
            totals, rejected, foreign = read_scores(args.exp / emission, name)
            point = 100 * (~rejected[foreign]).mean(), 100 * rejected[~foreign].mean()
            rows.append([emission, name.replace("_", ", threshold "), *(f"{share:.1f}" for share in point)])
            if name in ("prior", "flat"):
                above = totals > np.sort(totals)[:, None]
                shares = 100 * (~above[:, foreign]).mean(axis=1), 100 * above[:, ~foreign].mean(axis=1)
                (line,) = axes.plot(*shares, label=f"{emission}, {name} background")
                axes.plot(*point, "o", color=line.get_color())
        rows.append([emission, "asrtk adapt", *left_out(args.exp, emission)])
    axes.set(xlabel="intruders accepted (%)", ylabel="digits rejected (%)", xlim=(0, 60), ylim=(0, 60))
    axes.set_title("Dots mark the calibrated thresholds", fontsize="medium")
    axes.legend()
    figure.savefig(args.png, dpi=100)
    rows.insert(0, ["model", "rejection", "intruders accepted %", "digits rejected %"])
    width = max(len(row[1]) for row in rows)
    for model, rejection, accepted, lost in rows:
        print(f"{model:10}  {rejection:{width}}  {accepted:>20}  {lost:>17}")


if __name__ == "__main__":
    main()
