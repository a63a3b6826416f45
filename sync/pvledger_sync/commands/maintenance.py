"""``pvledger maintenance``."""

from datetime import UTC, datetime, tzinfo
from typing import get_args

import click

from pvledger.errors import UserError
from pvledger.maintenance import Category, Kind, Maintenance
from pvledger.output import number, print_json, table
from pvledger.times import iso
from pvledger_sync.commands import options
from pvledger_sync.store import Store, open_store
from pvledger_sync.store.export import check_array


@click.group()
def command() -> None:
    """Keep the log of scheduled outages, cleanings, sensor changes and repairs.

    The analyses read it. A scheduled outage does not count against the PI, raises no alert, and is
    passed on to the site's logger.
    """


@command.command()
@click.argument("kind", type=click.Choice(get_args(Kind)))
@options.db
@click.option("--site", metavar="ID", help="Needed if the store holds several.")
@click.option("--array", metavar="ID", help="The array concerned.  [default: the whole site]")
@click.option(
    "--start",
    required=True,
    metavar="TIME",
    help="Such as 2024-06-01 or 2024-06-01T08:30, in the site's zone unless it has an offset.",
)
@click.option(
    "--end",
    metavar="TIME",
    help="A date means the end of that day.  [default: as --start]",
)
@click.option(
    "--category",
    type=click.Choice(get_args(Category)),
    help="For the period summary.  [default: failure for a repair, else preventive]",
)
@click.option("--hours", type=float, default=0.0, help="Hours of labour.")
@click.option("--cost", type=float, default=0.0, help="Cost, in any one currency.")
@click.option("--note", default="", help="What was done.")
def add(
    kind: Kind,
    db: str,
    site: str | None,
    array: str | None,
    start: str,
    end: str | None,
    category: Category | None,
    hours: float,
    cost: float,
    note: str,
) -> None:
    """Add an item to the log."""
    with open_store(db) as store:
        site = store.choose_site(site)
        zone = _zone(store, site)
        began = options.parse_time("--start", start, zone)
        ended = options.parse_time("--end", end or start, zone, closing=True)
        if kind == "outage" and end is None and ended == began:
            raise UserError("An outage needs its --end.")
        category = category or ("failure" if kind == "repair" else "preventive")
        item = Maintenance(site, kind, began, ended, array, category, hours, cost, note)
        click.echo(f"Added {_in_words(store.add_maintenance(item), zone)}.")


@command.command("list")
@options.db
@click.option("--site", metavar="ID", help="Only this site.")
@click.option("--array", metavar="ID", help="Only what concerns this array.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with times in UTC.")
def list_items(db: str, site: str | None, array: str | None, as_json: bool) -> None:
    """Show the log, oldest first, with times in each site's zone."""
    with open_store(db, readonly=True) as store:
        site = None if site is None else store.choose_site(site)
        check_array(array, {info.id for info in store.arrays(site)})
        items = store.maintenance(site, array)
        zones = {name: _zone(store, name) for name in {item.site for item in items}}
    if as_json:
        stamped = [vars(item) | {"start": iso(item.start), "end": iso(item.end)} for item in items]
        print_json({"items": stamped})
    elif items:
        header = [
            "Item",
            "Site",
            "Array",
            "Kind",
            "Start",
            "End",
            "Category",
            "Hours",
            "Cost",
            "Note",
        ]
        click.echo(table(header, [_cells(item, zones[item.site]) for item in items], "><<<<<<>><"))
    else:
        click.echo("The log is empty.")


@command.command()
@click.argument("item", type=int)
@options.db
def remove(item: int, db: str) -> None:
    """Take an item out of the log, by the number that 'list' shows."""
    with open_store(db) as store:
        removed = store.remove_maintenance(item)
        click.echo(f"Removed {_in_words(removed, _zone(store, removed.site))}.")


def _zone(store: Store, site: str) -> tzinfo:
    config = store.description(site)
    return config.site.tz if config else UTC


def _local(seconds: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(seconds, zone).strftime("%Y-%m-%d %H:%M")


def _in_words(item: Maintenance, zone: tzinfo) -> str:
    place = item.site if item.array is None else f"{item.site}/{item.array}"
    when = " to ".join(dict.fromkeys(_local(time, zone) for time in (item.start, item.end)))
    return f"item {item.id}: {item.kind} at {place}, {when} ({zone})"


def _cells(item: Maintenance, zone: tzinfo) -> list[str]:
    return [
        str(item.id),
        item.site,
        item.array or "(all)",
        item.kind,
        _local(item.start, zone),
        _local(item.end, zone),
        item.category,
        number(item.hours, ",.1f"),
        number(item.cost, ",.2f"),
        item.note,
    ]
