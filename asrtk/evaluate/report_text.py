"""An experiment's figures as rows of text, for the RESULTS file and the page."""

from asrtk.evaluate.errors import RATE_NAMES
from asrtk.evaluate.report_data import Experiment, System, Table
from asrtk.evaluate.tables import text_table

KEY = (
    "Intervals are 95%, from a bootstrap over speakers, or over utterances where that is wider; a system's\n"
    "draws are pooled. Change is relative to the unadapted system, paired by utterance. Worse counts the\n"
    "speakers whose error rate rose; harmed, those whose paired test over utterances gives p < 0.01."
)


def results_text(experiment: Experiment) -> str:
    tables = [f"{table.name}\n{text_table(*table_cells(table))}" for table in experiment.tables]
    return "\n\n".join(filter(None, [experiment.notes, *tables, KEY])) + "\n"


def table_cells(table: Table) -> tuple[list[str], list[list[str]]]:
    """The header and rows, without the columns that say nothing."""
    header = [
        "method",
        table.unit,
        "draws",
        f"{RATE_NAMES[table.counted]} %",
        "interval",
        "worse",
        "change %",
        "paired interval",
        "harmed",
    ]
    rows = [_cells(system) for system in table.systems]
    empty_cells = ["", "-", "1", "", "-", "-", "-", "-", "-"]
    kept = [
        0,
        *(
            column
            for column in range(1, len(header))
            if any(row[column] != empty_cells[column] for row in rows)
        ),
    ]
    return [header[column] for column in kept], [[row[column] for column in kept] for row in rows]


def _cells(system: System) -> list[str]:
    change = ["-", "-"]
    if system.change and system.change.relative is not None:
        ends = system.change.relative_interval
        change = [f"{system.change.relative:+.1f}", "[{:+.1f}, {:+.1f}]".format(*ends) if ends else "-"]
    return [
        system.method,
        "-" if system.amount is None else f"{system.amount:g}",
        str(system.draws),
        f"{system.wer:.2f}",
        "[{:.2f}, {:.2f}]".format(*system.interval) if system.interval else "-",
        f"{len(system.worse_speakers)}/{len(system.before)}" if system.before else "-",
        *change,
        str(len(system.harmed)) if system.before else "-",
    ]
