"""How a ledger stands."""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pvledger_sync.ledger.tables import Tables
from pvledger_sync.wire import Line, Position


@dataclass(frozen=True)
class LedgerStatus:
    """A ledger's backlog and its use of the disk.

    ``backlog`` counts the committed entries that the hub has not acknowledged, and
    ``oldest_unsent`` is the Unix time of the first. ``held`` counts entries that wait in memory
    because of ``error``. ``discarded`` counts all that were ever discarded, and
    ``discarded_unsent`` those among them that the hub had not acknowledged.
    """

    logger: str = ""
    backlog: int = 0
    oldest_unsent: float | None = None
    held: int = 0
    used_bytes: int = 0
    quota_bytes: int | None = None
    free_bytes: int | None = None
    discarded: int = 0
    discarded_unsent: int = 0
    error: str | None = None


def backlog(tables: Tables, acked: Mapping[int, Position]) -> int:
    """The number of entries beyond each generation's acknowledged position."""
    return sum(tables.count(generation, position.seq) for generation, position in acked.items())


def oldest_unsent(tables: Tables, acked: Mapping[int, Position]) -> float | None:
    """The Unix time of the first such entry that has one."""
    lines = (line for g, position in acked.items() for line in tables.read(g, position.seq, 3))
    return first_time(lines)


def first_time(lines: Iterable[Line]) -> float | None:
    """The Unix time of the first of these lines that has one; a site description has none."""
    for line in lines:
        body = line.entry().body
        if isinstance(time := body.get("end", body.get("time")), int | float):
            return time
    return None


def free_bytes(path: Path) -> int | None:
    """The space left on a file's disk."""
    try:
        return shutil.disk_usage(path.parent).free
    except OSError:
        return None
