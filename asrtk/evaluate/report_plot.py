"""The report's error curves as a picture. Importing this needs matplotlib, from the `plot` extra."""

import io
import math
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from asrtk.evaluate.report_charts import amount_warp, method_colours
from asrtk.evaluate.report_data import System, Table


def plot_tables(tables: list[Table], file_format: str = "png") -> bytes:
    """Draw a panel for each table with amounts or, if none has any, each table's bars."""
    drawn = [table for table in tables if table.amounts] or tables
    columns = min(len(drawn), 2)
    rows = math.ceil(len(drawn) / columns)
    picture = io.BytesIO()
    with matplotlib.rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure(figsize=(7.5 * columns, 4.2 * rows), layout="constrained")
        for number, table in enumerate(drawn, 1):
            axes = figure.add_subplot(rows, columns, number, title=table.name)
            (_draw_curves if table.amounts else _draw_bars)(axes, table)
        figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()


def _error_bar_lengths(systems: list[System]) -> list[list[float]]:
    """How far each interval extends below and above its rate."""
    return [
        [max(system.wer - system.extent[0], 0) for system in systems],
        [max(system.extent[1] - system.wer, 0) for system in systems],
    ]


def _draw_curves(axes: Any, table: Table) -> None:
    warp, colours, handles = amount_warp(table.amounts), method_colours(table), {}
    for method, systems in table.by_method().items():
        colour = colours[method]
        for level in (system for system in systems if system.amount is None):
            handles[method] = axes.axhline(level.wer, color=colour, linestyle="--", linewidth=1)
            axes.axhspan(*level.extent, color=colour, alpha=0.1, linewidth=0)
        if points := [system for system in systems if system.amount is not None]:
            places, rates = [warp(system.amount or 0) for system in points], [system.wer for system in points]
            handles[method] = axes.errorbar(
                places,
                rates,
                _error_bar_lengths(points),
                color=colour,
                marker="o",
                markersize=4,
                elinewidth=0.7,
            )
    axes.set_xticks([warp(amount) for amount in table.amounts], [f"{amount:g}" for amount in table.amounts])
    axes.set(xlabel=table.unit, ylabel=table.rate_title, ylim=(0, None))
    axes.grid(alpha=0.25)
    axes.legend(handles.values(), handles.keys(), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_bars(axes: Any, table: Table) -> None:
    colours, rates = method_colours(table), [system.wer for system in table.systems]
    axes.barh(
        list(colours), rates, xerr=_error_bar_lengths(table.systems), color=list(colours.values()), alpha=0.7
    )
    axes.invert_yaxis()
    axes.set_xlabel(table.rate_title)
