"""Plot weight against margin for the training speakers and for new ones, as Jang's Figure 2 does."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from asrtk.confidence.weights import WeightOptions, sigmoid_weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("native", "accented", "png"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = ("training speakers (American)", "new speakers (accented)")
    for axes, path, title in zip(panels, (args.native, args.accented), titles, strict=True):
        table = np.genfromtxt(path, delimiter="\t", names=True, usecols=("score", "weight"))
        axes.plot(table["score"], table["weight"], ".", alpha=0.4, label="the paper's α, β, γ")
        calibrated = sigmoid_weights(table["score"], WeightOptions())
        axes.plot(table["score"], calibrated, ".", alpha=0.4, label="calibrated")
        axes.axvline(0, color="grey", linewidth=0.8)
        axes.set(title=title, xlabel="margin (eq. 3)")
    panels[0].set_ylabel("weight (eq. 4)")
    panels[0].legend(loc="lower right")
    figure.savefig(args.png, dpi=100)


if __name__ == "__main__":
    main()
