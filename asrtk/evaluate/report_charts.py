"""The report's charts."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from asrtk.evaluate.report_data import BASELINE, System, Table, Tree
from asrtk.evaluate.report_svg import (
    BLUE,
    CHARACTER_WIDTH,
    COLOURS,
    GREY,
    RED,
    Axis,
    Canvas,
    round_ticks,
    shortened,
)

WIDE, NARROW = 860, 350  # in pixels: for a desktop, and for a phone
_BINS = 30
_MAX_NAMED_SPEAKERS = 80


def method_colours(table: Table) -> dict[str, str]:
    colours = itertools.cycle(COLOURS)
    return {method: GREY if method == BASELINE else next(colours) for method in table.by_method()}


def amount_warp(amounts: list[float]) -> Callable[[float], float]:
    """A logarithmic scale, with room for zero, where the amounts span a wide range; else a linear one."""
    least = min((amount for amount in amounts if amount > 0), default=0)
    if amounts[0] < 0 or amounts[-1] <= 1 or amounts[-1] < 15 * least:
        return float
    return lambda amount: math.log(max(amount, least / 2))


def _tooltip(table: Table, system: System) -> str:
    interval = " [{:.2f}, {:.2f}]".format(*system.interval) if system.interval else ""
    return f"{table.label(system)}: {system.wer:.2f}%{interval}"


def _label(text: str, width: int) -> str:
    return shortened(text, 32 if width == WIDE else 16)


def _label_width(labels: Iterable[str], width: int) -> float:
    return 16 + CHARACTER_WIDTH * max(len(_label(label, width)) for label in labels)


def _wer_ticks(table: Table) -> list[float]:
    return round_ticks(0, max(max(system.wer, system.extent[1]) for system in table.systems))


def error_curves(table: Table, width: int) -> Canvas:
    """Error against amount. A system without an amount is a dashed level."""
    methods, colours = table.by_method(), method_colours(table)
    left, top = 50, 10
    if width == WIDE:  # the legend stands beside the curves, or else below them
        right, bottom = width - 40 - _label_width(methods, width), 330
        legend_left, legend_top = right + 12, top + 10
    else:
        right, bottom = width - 4, 250
        legend_left, legend_top = left, bottom + 55
    canvas = Canvas(width, max(bottom + 45, legend_top + 20 * len(methods)), f"Error against {table.unit}")
    x = Axis(table.amounts, left + 20, right - 20, amount_warp(table.amounts))
    y = Axis(_wer_ticks(table), bottom, top)
    canvas.x_axis(x, top, bottom, table.unit)
    canvas.y_axis(y, left, right, table.rate_title)
    for rank, (method, systems) in enumerate(methods.items()):
        colour, points = colours[method], []
        offset = (rank - len(methods) / 2) * min(2, 14 / len(methods))  # keeps the intervals apart
        for system in systems:
            low, high, tip = y(system.extent[0]), y(system.extent[1]), _tooltip(table, system)
            if system.amount is None:
                canvas.add(
                    "rect",
                    tip,
                    x=left,
                    y=high,
                    width=right - left,
                    height=low - high,
                    fill=colour,
                    opacity=0.1,
                )
                canvas.line(left, y(system.wer), right, y(system.wer), colour, stroke_dasharray="6 4")
            else:
                centre_x = x(system.amount) + offset
                canvas.line(centre_x, low, centre_x, high, colour, opacity=0.6)
                canvas.add("circle", tip, cx=centre_x, cy=y(system.wer), r=3.5, fill=colour)
                points.append(f"{centre_x:.1f},{y(system.wer):.1f}")
        canvas.add("polyline", points=" ".join(points), fill="none", stroke=colour, stroke_width=1.8)
        row, dashes = legend_top + 20 * rank, "none" if points else "6 4"
        canvas.line(
            legend_left, row, legend_left + 24, row, colour, stroke_width=2.5, stroke_dasharray=dashes
        )
        canvas.label(legend_left + 30, row, shortened(method), "start")
    return canvas


def error_bars(table: Table, width: int) -> Canvas:
    colours, bottom = method_colours(table), 26 * len(table.systems) + 4
    canvas = Canvas(width, bottom + 45, "Error of each method")
    x = Axis(_wer_ticks(table), _label_width(colours, width), width - 50)
    canvas.x_axis(x, 0, bottom, table.rate_title)
    for rank, system in enumerate(table.systems):
        row, length, colour = 15 + 26 * rank, x(system.wer) - x(0), colours[system.method]
        canvas.label(x(0) - 8, row, _label(system.method, width), "end")
        canvas.add(
            "rect",
            _tooltip(table, system),
            x=x(0),
            y=row - 9,
            width=length,
            height=18,
            fill=colour,
            opacity=0.7,
        )
        canvas.line(x(system.extent[0]), row, x(system.extent[1]), row, "black", stroke_width=1.5)
        canvas.label(x(system.extent[1]) + 6, row, f"{system.wer:.2f}", "start")
    return canvas


def speaker_changes(table: Table, system: System, width: int) -> Canvas:
    """A row per speaker, from the ring (before) to the dot (after). If many, rows are thin and unnamed."""
    names = sorted(system.before, key=lambda name: system.before[name] - system.speakers[name].wer)
    worse, named = set(system.worse_speakers), len(names) <= _MAX_NAMED_SPEAKERS
    pitch, radius = (15, 3.5) if named else (600 / len(names), 1.5)
    bottom = pitch * len(names) + 10
    canvas = Canvas(width, bottom + 45, "Error of each speaker, before and after")
    highest = max(*system.before.values(), *(system.speakers[name].wer for name in names))
    x = Axis(round_ticks(0, highest), _label_width(names, width) + 10 if named else 20, width - 60)
    canvas.x_axis(x, 0, bottom, table.rate_title)
    for rank, name in enumerate(names):
        before, after, row = system.before[name], system.speakers[name].wer, 5 + pitch * (rank + 0.5)
        colour, tip = RED if name in worse else BLUE, f"{name}: {before:.2f}% to {after:.2f}%"
        canvas.line(x(before), row, x(after), row, colour)
        canvas.add("circle", tip, cx=x(before), cy=row, r=radius, fill="white", stroke=GREY)
        canvas.add("circle", tip, cx=x(after), cy=row, r=radius, fill=colour)
        if named:
            canvas.label(x(0) - 10, row, _label(name, width), "end")
        if named and name in worse:
            canvas.label(x(after) + 8, row, "worse", "start", fill=RED)
    return canvas


def histogram(scores: list[float], caption: str, width: int) -> Canvas:
    canvas = Canvas(min(width, 420), 220, f"Histogram of {caption}")
    x = Axis(round_ticks(min(scores), max(scores)), 55, canvas.width - 20)
    low, span = x.ticks[0], x.ticks[-1] - x.ticks[0]
    counts = Counter(min(int((score - low) / span * _BINS), _BINS - 1) for score in scores)
    y = Axis(round_ticks(0, max(*counts.values(), 4)), 175, 10)
    canvas.x_axis(x, y.end, y.start, "score")
    canvas.y_axis(y, x.start, x.end, "count")
    pitch = (x.end - x.start) / _BINS
    for number, count in sorted(counts.items()):
        left, height = x.start + number * pitch, y(0) - y(count)
        canvas.add("rect", str(count), x=left, y=y(count), width=pitch - 1, height=height, fill=BLUE)
    return canvas


def tree_shifts(tree: Tree, width: int) -> Canvas:
    """An icicle chart: a node is as wide as its share of the Gaussians, and darker the further it moved."""
    children = defaultdict(list)
    for number, node in tree.nodes.items():
        children[node.parent].append(number)
    boxes = {-1: (0.0, float(width), -1)}  # left, span, level
    for parent in [-1, *tree.nodes]:
        left, span, level = boxes[parent]
        sizes = {child: max(tree.nodes[child].gaussians, 1) for child in children[parent]}
        total = max(sum(sizes.values()), tree.nodes[parent].gaussians if parent >= 0 else 1)
        for child, size in sizes.items():
            boxes[child] = (left, span * size / total, level + 1)
            left += span * size / total
    bottom = 34 * (1 + max(level for _, _, level in boxes.values()))
    canvas = Canvas(width, bottom + 36, "How far each node of the tree moved")
    largest = max(node.shift for node in tree.nodes.values()) or 1
    for number, node in tree.nodes.items():
        left, span, level = boxes[number]
        tip = f"node {number}: {node.gaussians} Gaussians, {node.frames:.0f} frames, shift {node.shift:.2f}"
        shade, drawn = _shade(node.shift / largest), max(span - 1, span * 0.7)
        canvas.add("rect", tip, x=left, y=34 * level, width=drawn, height=32, fill=shade)
        if span > 32:
            ink = "white" if node.shift > 0.6 * largest else "black"
            canvas.label(left + span / 2, 34 * level + 16, f"{node.shift:.2f}", fill=ink)
    canvas.label(6, bottom + 20, "0")
    for step in range(10):
        canvas.add("rect", x=16 + 16 * step, y=bottom + 13, width=16, height=14, fill=_shade(step / 9))
    canvas.label(182, bottom + 20, f"{largest:.2f} standard deviations", "start")
    return canvas


def _shade(share: float) -> str:
    return f"hsl(205, 75%, {94 - 68 * share:.0f}%)"
