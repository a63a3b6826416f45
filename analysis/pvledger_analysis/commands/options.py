"""Options that the analysis commands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from pvledger.config import load_config
from pvledger_analysis.source import Source

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
plot = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Draw the result in a .png, .svg or .pdf file.",
)
screen = click.option(
    "--screen",
    type=click.Choice(["full", "plain"]),
    default="full",
    show_default=True,
    help="Which rows to rate. 'plain' keeps all above 800 W/m² that have power.",
)


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add SOURCE and the options that say how to read it, and pass them on as ``source``."""

    @click.argument("targets", metavar="SOURCE...", nargs=-1, required=True)
    @click.option("--config", metavar="FILE")
    @click.option("--site")
    @click.option("--array")
    @click.option("--column", "columns", multiple=True)
    @wraps(command)
    def run(targets: Any, config: Any, site: Any, array: Any, columns: Any, **rest: Any) -> None:
        source = Source(targets, load_config(config) if config else None, site, array, columns)
        command(source=source, **rest)

    return run
