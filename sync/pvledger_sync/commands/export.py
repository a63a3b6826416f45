"""``pvledger export``."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC
from math import inf
from pathlib import Path

import click

from pvledger.config import Config
from pvledger.errors import UserError
from pvledger.output import note
from pvledger_sync.commands.options import parse_time
from pvledger_sync.ledger import LedgerFile, is_ledger
from pvledger_sync.store import open_store
from pvledger_sync.store.export import check_array, csv_lines, format_csv
from pvledger_sync.store.ledger_view import LedgerView


@dataclass(frozen=True)
class _Choice:
    site: str | None
    array: str | None
    since: str | None
    until: str | None
    full: bool

    def period(self, config: Config | None) -> tuple[float, float]:
        """--from and --to in Unix seconds."""
        zone = config.site.tz if config else UTC
        start = parse_time("--from", self.since, zone) if self.since else -inf
        end = parse_time("--to", self.until, zone, closing=True) if self.until else inf
        if end <= start:
            raise UserError("--to must come after --from.")
        return start, end


@click.command()
@click.argument("source")
@click.option("--site", metavar="ID", help="Only this site.")
@click.option("--array", metavar="ID", help="Only this array.")
@click.option("--from", "since", metavar="TIME", help="From this date or time, such as 2024-06-01.")
@click.option("--to", "until", metavar="TIME", help="Up to this time, or to the end of this date.")
@click.option(
    "--full",
    is_flag=True,
    help="Add each channel's minimum, maximum, deviation and sample count, the PI's factors, "
    "and the boot and uptime.",
)
def command(
    source: str,
    site: str | None,
    array: str | None,
    since: str | None,
    until: str | None,
    full: bool,
) -> None:
    """Write records as CSV to standard output.

    SOURCE is a hub's store (a SQLite file or a postgresql:// URL) or a logger's agent.db, and may
    be in use. Every record is written, with those flagged undated and any that share an interval.

    The timestamp is the interval's end in UTC, and a missing value is empty. --from and --to are
    in the site's zone, or in UTC for several sites, unless they have an offset.
    """
    export = _export_ledger if is_ledger(source) else _export_store
    export(source, _Choice(site, array, since, until, full))


def _export_store(target: str, choice: _Choice) -> None:
    with open_store(target, readonly=True) as store:
        sites = store.sites() if choice.site is None else [store.choose_site(choice.site)]
        period = choice.period(store.description(sites[0]) if len(sites) == 1 else None)
        _write(csv_lines(store, choice.site, choice.array, *period, full=choice.full))


def _export_ledger(path: str, choice: _Choice) -> None:
    with LedgerFile(Path(path)) as ledger:
        if choice.site not in (None, ledger.site):
            raise UserError(f"{path} is the ledger of site {ledger.site!r}, not {choice.site!r}.")
        view = LedgerView(ledger)
        check_array(choice.array, view.channels)
        start, end = choice.period(view.config)
        arrays = view.channels if choice.array is None else [choice.array]
        channels = {name for array in arrays for name in view.channels[array]}
        records = (
            row
            for row in view.records()
            if row.record.array in arrays and start < row.record.end <= end
        )
        _write(format_csv(records, channels, full=choice.full))
    if view.unreadable:
        note(f"{view.unreadable:,} entries cannot be read by this release, and were left out.")


def _write(lines: Iterable[str]) -> None:
    try:
        sys.stdout.buffer.writelines(line.encode() for line in lines)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"The export is incomplete: {error.strerror}.") from None
