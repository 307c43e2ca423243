"""Plot weight against margin for the training speakers and for new ones, as Jang's Figure 2 does."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", type=Path, help="holds train_speakers.tsv and test_speakers.tsv")
    parser.add_argument("calibrated", type=Path, help="the same, with the default weights")
    parser.add_argument("png", type=Path)
    args = parser.parse_args()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = ("training speakers (American)", "new speakers (accented)")
    for axes, part, title in zip(panels, ("train", "test"), titles, strict=True):
        for folder, label in (args.paper, "the paper's α, β, γ"), (args.calibrated, "calibrated"):
            table = np.genfromtxt(
                folder / f"{part}_speakers.tsv", delimiter="\t", names=True, usecols=("score", "weight")
            )
            axes.plot(table["score"], table["weight"], ".", alpha=0.4, label=label)
        axes.axvline(0, color="grey", linewidth=0.8)
        axes.set(title=title, xlabel="margin (eq. 3)")
    panels[0].set_ylabel("weight (eq. 4)")
    panels[0].legend(loc="lower right")
    figure.savefig(args.png, dpi=100)


if __name__ == "__main__":
    main()
