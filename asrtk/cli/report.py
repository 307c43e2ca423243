"""asrtk report"""

from pathlib import Path

import click

from asrtk.base import kinds
from asrtk.base.atomic import atomic_file, atomic_text
from asrtk.base.batch import log
from asrtk.base.errors import UsageError
from asrtk.cli.common import Output, command
from asrtk.cli.counting import counting_options
from asrtk.evaluate.report import report_page
from asrtk.evaluate.report_data import Table
from asrtk.evaluate.report_text import results_text
from asrtk.workflows.experiment import read_experiment
from asrtk.workflows.score import Counting


@command("report", "EXPERIMENT_DIR", "HTML", example="asrtk report exp/digits report.html --results RESULTS")
@click.option("--results", type=Output(kinds.TEXT), help="Also write the tables as plain text.")
@click.option(
    "--plot", type=Output(kinds.PICTURE), help="Also draw the curves as .png, .svg or .pdf; needs matplotlib."
)
@counting_options
def run(
    experiment_dir: Path, html: Path, results: Path | None, plot: Path | None, counting: Counting
) -> None:
    """Write one self-contained page about an experiment.

    EXPERIMENT_DIR holds systems.tsv, with the columns table, method, amount, unit, reference and hypothesis.
    NOTES, confidence/*.tsv and tree.tsv are shown too, if present.
    """
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{plot}: the plot's name must end in .png, .svg or .pdf")
    experiment = read_experiment(experiment_dir, counting)
    with atomic_text(html, kinds.HTML) as stream:
        stream.write(report_page(experiment))
    if results is not None:
        with atomic_text(results, kinds.TEXT) as stream:
            stream.write(results_text(experiment))
    if plot is not None:
        _write_plot(plot, experiment.tables)
    systems = sum(len(table.systems) for table in experiment.tables)
    log.info("wrote %s: %d systems in %d tables", html, systems, len(experiment.tables))


def _write_plot(path: Path, tables: list[Table]) -> None:
    try:
        from asrtk.evaluate.report_plot import plot_tables
    except ImportError:
        log.warning("%s was not drawn: it needs matplotlib, which the `plot` extra installs", path)
        return
    with atomic_file(path, kinds.PICTURE) as temporary:
        temporary.write_bytes(plot_tables(tables, path.suffix[1:].lower()))
