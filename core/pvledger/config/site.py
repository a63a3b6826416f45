"""The ``[site]`` table."""

from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from re import fullmatch
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pvledger.errors import UserError
from pvledger.schema import check_id, key


def parse_timezone(name: str) -> tzinfo:
    """A zone such as ``America/Denver``, or a fixed offset such as ``UTC-8`` or ``+05:30``."""
    if name == "UTC":
        return UTC
    if match := fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UserError(
            f"timezone {name!r} is unknown. Use a name such as 'America/Denver', "
            "or a fixed offset such as 'UTC-8'."
        ) from None


@dataclass(frozen=True)
class Site:
    """A place with arrays. Angles are in degrees, north and east positive; altitude is in m."""

    id: str
    latitude: float = key(low=-90, high=90, hint="Are latitude and longitude swapped?")
    longitude: float = key(low=-180, high=180, hint="West of Greenwich is negative.")
    timezone: str = "UTC"
    name: str = ""
    altitude: float | None = key(None, -500, 9000, "It is in metres.")

    def __post_init__(self) -> None:
        check_id(self.id)
        parse_timezone(self.timezone)

    @property
    def tz(self) -> tzinfo:
        """The zone for months, for display, and for stamps that have no offset."""
        return parse_timezone(self.timezone)
