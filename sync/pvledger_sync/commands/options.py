"""Options that the store's commands share."""

from datetime import date, datetime, time, timedelta, tzinfo

import click

from pvledger.errors import UserError

db = click.option(
    "--db",
    required=True,
    metavar="STORE",
    envvar="PVLEDGER_DB",
    show_envvar=True,
    help="The hub's store: a SQLite file, or a postgresql:// URL.",
)


def parse_time(option: str, text: str, zone: tzinfo, *, closing: bool = False) -> float:
    """Unix seconds of an ISO 8601 date or time, which is in ``zone`` unless it has an offset.

    A bare date means that day's start or, if it is ``closing`` a period, its end.
    """
    try:
        if _is_date(text):
            day = date.fromisoformat(text) + timedelta(days=closing)
            return datetime.combine(day, time(), zone).timestamp()
        moment = datetime.fromisoformat(text)
        local = moment.replace(tzinfo=moment.tzinfo or zone)
        seconds, other = local.timestamp(), local.replace(fold=1).timestamp()
    except (ValueError, OverflowError):
        raise UserError(
            f"{option} is {text!r}, but must be written like 2024-06-01 or 2024-06-01T08:30."
        ) from None
    if seconds != other:
        raise UserError(
            f"{option} is {text}, which the clock change in {zone} skips or repeats. "
            f"Add its offset, as in {local.isoformat(timespec='minutes')}."
        )
    return seconds


def _is_date(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return True
