"""asrtk info"""

import json
from pathlib import Path

import click

from asrtk.cli.common import command
from asrtk.cli.flags import with_flags
from asrtk.workflows.describe import Facts, describe

_ITEMS_SHOWN = 20


@command("info", "FILE", example="asrtk info model.h5 --json", writes=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in full.")
def run(file: Path, as_json: bool) -> None:
    """Describe a file that asrtk wrote. All of it is read, so damage shows."""
    facts = describe(file)
    shown = json.dumps(facts, indent=2, ensure_ascii=False) if as_json else "\n".join(_lines(facts))
    click.echo(with_flags(shown))


def _lines(facts: Facts, indent: str = "") -> list[str]:
    lines = []
    for name, value in list(facts.items())[: _ITEMS_SHOWN if indent else None]:
        if isinstance(value, dict):
            lines += [f"{indent}{name}:", *_lines(value, indent + "  ")] if value else []
        elif value is not None:
            lines.append(
                f"{indent}{name}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
            )
    return lines + (
        [f"{indent}and {len(facts) - _ITEMS_SHOWN} more"] if indent and len(facts) > _ITEMS_SHOWN else []
    )
