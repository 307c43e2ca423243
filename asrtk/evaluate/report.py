"""One self-contained HTML page about an experiment. It has no scripts, and fetches nothing."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from html import escape
from importlib.resources import files

from asrtk.evaluate import report_charts as charts
from asrtk.evaluate.report_data import BASELINE, Experiment, Table
from asrtk.evaluate.report_svg import Canvas
from asrtk.evaluate.report_text import KEY, table_cells
from asrtk.evaluate.tables import NO_WORD

_CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_CONFUSIONS_SHOWN = 10
_WORSE_SPEAKERS_NAMED = 30


def report_page(experiment: Experiment) -> str:
    style = files("asrtk.evaluate").joinpath("report.css").read_text(encoding="utf-8")
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", f"{experiment.name}: asrtk report"),
        f"<style>\n{style}</style>\n</head>\n<body>\n<main>",
    ]
    return "\n".join([*head, *_body(experiment), "</main>\n</body>\n</html>\n"])


def _element(tag: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def _chart(draw: Callable[[int], Canvas]) -> str:
    """Drawn twice, as a wide chart that is shrunk to a phone cannot be read. The style sheet shows one."""
    return f'<div class="wide">{draw(charts.WIDE)}</div><div class="narrow">{draw(charts.NARROW)}</div>'


def _html_table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """Each cell names its column too, for a phone, where a row is wrapped and has no header above it."""

    def line(tag: str, cells: Sequence[str]) -> str:
        listed = (
            f'<{tag} class="{"label" if column < labels else "figure"}" '
            f'data-column="{escape(header[column])}">{escape(cell)}</{tag}>'
            for column, cell in enumerate(cells)
        )
        return f"<tr>{''.join(listed)}</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{line('th', header)}</thead>{body}</table>"


def _body(experiment: Experiment) -> Iterator[str]:
    yield _element("h1", experiment.name)
    if experiment.notes:
        yield _element("p", experiment.notes, "notes")
    yield _element("p", KEY)
    for table in experiment.tables:
        yield from _table_section(table)
    if experiment.confidences:
        yield _element("h2", "Confidence")
    for caption, scores in experiment.confidences.items():
        legend = _element("figcaption", f"{caption} ({len(scores)})")
        yield f"<figure>{legend}{_chart(partial(charts.histogram, scores, caption))}</figure>"
    if experiment.tree:
        yield _element("h2", "How far the tree's nodes moved")
        yield _element(
            "p", f"{experiment.tree.caption}. The root is on top; width is the share of Gaussians."
        )
        yield _chart(partial(charts.tree_shifts, experiment.tree))


def _standing(table: Table) -> str:
    """Names the adapted system with the fewest errors. It is the best only if it beats the baseline."""
    best, has_rivals = table.best, sum(system.method != BASELINE for system in table.systems) > 1
    label, difference = table.label(best), best.change.difference if best.change else 0
    if difference < 0:
        return f"the best system: {label}" if has_rivals else label
    rank = "the adapted system with the fewest errors, " if has_rivals else ""
    return f"{label}, {rank}which is {'worse' if difference else 'no better'} than {BASELINE}"


def _table_section(table: Table) -> Iterator[str]:
    yield _element("h2", table.name)
    yield _chart(partial(charts.error_curves if table.amounts else charts.error_bars, table))
    yield _html_table(*table_cells(table))
    best = table.best
    if best.before:
        worse = best.worse_speakers
        named = ", ".join(worse[:_WORSE_SPEAKERS_NAMED])
        if len(worse) > _WORSE_SPEAKERS_NAMED:
            named += ", …"
        verdict = f"{len(worse)} of {len(best.before)} got worse: {named}" if worse else "None got worse"
        yield _element("h3", f"Speakers under {_standing(table)}")
        yield _element("p", f"The ring is the unadapted error, and the dot the adapted. {verdict}.")
        yield _chart(partial(charts.speaker_changes, table, best))
    yield from _confusions(table)


def _confusions(table: Table) -> Iterator[str]:
    shown = [table.best]
    if table.baseline and table.baseline is not table.best:
        shown.insert(0, table.baseline)
    # The commonest of each system, so that both mended and remaining confusions appear.
    count = _CONFUSIONS_SHOWN
    pairs = dict.fromkeys(pair for system in shown for pair, _ in system.scores.commonest_confusions(count))
    rows = [
        [
            said or NO_WORD,
            heard or NO_WORD,
            *(f"{round(system.scores.confusions[said, heard] / system.draws, 1):g}" for system in shown),
        ]
        for said, heard in pairs
    ]
    if rows:
        has_draws = any(system.draws > 1 for system in shown)
        yield _element("h3", "Commonest confusions, per draw" if has_draws else "Commonest confusions")
        yield _html_table(["said", "recognised", *map(table.label, shown)], rows, labels=2)
