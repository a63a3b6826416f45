"""Times are Unix seconds inside pvledger, and ISO 8601 in UTC wherever people read them."""

from datetime import UTC, datetime

YEAR_SECONDS = 365.25 * 86400


def iso(seconds: float) -> str:
    """Unix seconds as ``2024-06-01T12:15:00Z``."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_iso(text: str) -> float:
    """Unix seconds of an ISO 8601 time; one without an offset is taken as UTC."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def duration(seconds: float) -> str:
    """A span in its largest sensible unit, such as ``40 s``, ``12 min`` or ``3 days``."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
