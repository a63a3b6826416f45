"""``pvledger report``."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pvledger.errors import UserError
from pvledger.output import note
from pvledger_analysis.commands import options
from pvledger_analysis.dataset import Dataset
from pvledger_analysis.files.settings import Notes
from pvledger_analysis.files.stores import as_store
from pvledger_analysis.hub.results import analyse_dataset
from pvledger_analysis.report import Provenance, array_report, fleet_report
from pvledger_analysis.report.comparison import COMPARED
from pvledger_analysis.source import ESSENTIAL, Source, is_store_or_ledger
from pvledger_sync.store import is_store, open_store, redact

_NEEDS = (*ESSENTIAL, "temp_air", "wind_speed")


class _Recorded(click.Command):
    """Keeps its arguments as they were given, for the report to repeat."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["line"] = shlex.join(["pvledger", "report", *map(redact, args)])
        return super().parse_args(ctx, args)


@click.command(cls=_Recorded)
@options.source_options
@options.screen
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="report.html",
    show_default=True,
    help="The file to write.",
)
def command(source: Source, screen: str, output: Path) -> None:
    """Write one self-contained, printable HTML file.

    On a data file, a ledger or one --site of a store, it has each array's verdict, ratings,
    degradation, PI, losses and findings, with the data and settings used. On a whole store it
    compares the fleet.
    """
    context = click.get_current_context()
    named = [*source.targets, source.wind, context.params["config"]]
    if any(name and Path(name).resolve() == output.resolve() for name in named):
        raise UserError(f"--output {output} is one of the inputs. Choose another name.")
    if not output.absolute().parent.is_dir():
        raise UserError(f"The folder {output.parent} does not exist.")
    files = [Path(name) for name in named if name and not is_store_or_ledger(name)]
    provenance = Provenance(context.meta["line"], files)
    whole_store = not (source.site or source.array or source.config or source.targets[1:])
    if whole_store and is_store(source.targets[0]):
        html = fleet_report(_fleet(source, screen), provenance)
    else:
        html = array_report(_datasets(source), provenance, screen)
    output.write_text(html, encoding="utf-8", errors="replace")
    note(f"Wrote {output}.")


def _datasets(source: Source) -> Iterator[Dataset]:
    """The array that the user chose or, in a store or a ledger, each of the site's."""
    arrays = [source.array]
    if not source.array and is_store_or_ledger(source.targets[0]):
        with as_store(source.targets[0], Notes()) as store:
            described = source.config.site.id if source.config else None
            site = store.choose_site(source.site or described)
            arrays = [info.id for info in store.arrays(site) if info.records] or arrays
    left = len(arrays)
    for array in arrays:
        try:
            yield replace(source, array=array).load(_NEEDS)
        except UserError as error:  # such as no data in the period, which the others may have
            if not (left := left - 1):
                raise
            note(f"Array {array} is left out. {error}")


def _fleet(source: Source, screen: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each array's results: the hub's own where they are current and the options change nothing."""
    usual = screen == "full" and source == Source(source.targets)
    with open_store(source.targets[0], readonly=True) as store:
        arrays = [info for info in store.arrays() if info.records]
        if not arrays:
            raise UserError(f"{store.db.name} holds no records yet.")
        for number, info in enumerate(arrays, 1):
            label = f"{info.site}/{info.id}"
            cached = {name: store.result(info.site, info.id, name) for name in COMPARED}
            results = {name: c.data for name, c in cached.items() if c and not c.stale and usual}
            if len(results) < len(COMPARED):
                note(f"Analysing {label} ({number} of {len(arrays)}) ...")
                results = _analysed(replace(source, site=info.site, array=info.id), screen)
            yield label, results


def _analysed(source: Source, screen: str) -> dict[str, Any]:
    try:
        return dict(analyse_dataset(source.load(_NEEDS), COMPARED, screen=screen)[0])
    except UserError as error:  # such as no data in the period, which is no reason to stop
        return {name: {"error": str(error)} for name in COMPARED}
