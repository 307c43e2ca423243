"""A small SVG canvas with axes. All text passes through `escape` here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

GREY, RULE, BLUE, RED = "#555555", "#e2e2e2", "#0072b2", "#c83200"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and three darker ones.
COLOURS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255", "#999933")
CHARACTER_WIDTH = 7.2


def round_ticks(low: float, high: float) -> list[float]:
    """About six round values that enclose the range."""
    span = high - low if high - low > 1e-9 * max(abs(low), abs(high), 1e-9) else max(abs(high), 1)
    power = 10 ** math.floor(math.log10(span / 6))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= span / 6)
    first = math.floor(low / step)
    return [step * number for number in range(first, max(math.ceil(high / step), first + 1) + 1)]


def shortened(text: str, max_length: int = 32) -> str:
    return text if len(text) <= max_length else text[: max_length - 1] + "…"


@dataclass(frozen=True)
class Axis:
    """Maps values, from the first tick to the last, onto pixels."""

    ticks: Sequence[float]
    start: float
    end: float
    warp: Callable[[float], float] = float

    def __call__(self, value: float) -> float:
        low, high = self.warp(self.ticks[0]), self.warp(self.ticks[-1])
        return self.start + (self.end - self.start) * (
            (self.warp(value) - low) / (high - low) if high > low else 0.5
        )


class Canvas:
    def __init__(self, width: float, height: float, description: str) -> None:
        self.width, self.height, self.description = width, height, description
        self.shapes: list[str] = []

    def add(self, tag: str, tip: str = "", text: str = "", **attributes: float | str) -> None:
        """Add a shape; `tip` shows under the pointer."""
        listed = "".join(
            f' {name.replace("_", "-")}="{escape(value) if isinstance(value, str) else round(value, 2)}"'
            for name, value in attributes.items()
        )
        title = f"<title>{escape(tip)}</title>" if tip else ""
        self.shapes.append(f"<{tag}{listed}>{title}{escape(text)}</{tag}>")

    def line(self, x1: float, y1: float, x2: float, y2: float, colour: str, **style: float | str) -> None:
        self.add("line", "", "", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **style)

    def label(self, x: float, y: float, text: str, anchor: str = "middle", **style: float | str) -> None:
        self.add("text", "", text, x=x, y=y + 4, text_anchor=anchor, **style)

    def x_axis(self, axis: Axis, top: float, bottom: float, title: str) -> None:
        free_from = -math.inf
        for tick in axis.ticks:
            self.line(axis(tick), top, axis(tick), bottom, RULE)
            half = len(f"{tick:g}") * CHARACTER_WIDTH / 2 + 2
            if axis(tick) - half >= free_from:
                self.label(axis(tick), bottom + 12, f"{tick:g}")
                free_from = axis(tick) + half
        self.label((axis.start + axis.end) / 2, bottom + 31, title)

    def y_axis(self, axis: Axis, left: float, right: float, title: str) -> None:
        for tick in axis.ticks:
            self.line(left, axis(tick), right, axis(tick), RULE)
            self.label(left - 6, axis(tick), f"{tick:g}", "end")
        self.label(-(axis.start + axis.end) / 2, 9, title, transform="rotate(-90)")

    def __str__(self) -> str:
        return (
            f'<svg role="img" aria-label="{escape(self.description)}" width="{self.width:.0f}" '
            f'viewBox="0 0 {self.width:.0f} {self.height:.0f}">{"".join(self.shapes)}</svg>'
        )
