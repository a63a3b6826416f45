"""What the hub advises: scheduled outages, and a DA from the fitted trend. No I/O."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pvledger.config import Array
from pvledger.performance import DA_FLOOR, bounded_da
from pvledger.times import YEAR_SECONDS, from_iso

#: Outages beyond this many in one message are passed over.
MAX_OUTAGES = 1000


def advised_outages(advice: Mapping[str, Any], array: Array) -> list[tuple[float, float]]:
    """The array's outages as (start, end) in Unix seconds. One that cannot be read is left out."""
    listed = advice.get("outages")
    spans = []
    for outage in listed[:MAX_OUTAGES] if isinstance(listed, list) else ():
        try:
            if outage.get("array") in (None, array.id):
                spans.append((from_iso(outage["start"]), from_iso(outage["end"])))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            continue
    return spans


def advised_da(advice: Mapping[str, Any], array: Array, time: float) -> float | None:
    """The hub's DA at ``time`` (Unix seconds), if the array opts in.

    Whatever the hub says, it is held between 1 and what ageing can explain, so that it never
    absorbs a fault.
    """
    table = advice.get("da")
    da = table.get(array.id) if array.da_from_hub and isinstance(table, Mapping) else None
    if isinstance(da, bool) or not isinstance(da, int | float) or not 0 < da < math.inf:
        return None
    floor = DA_FLOOR
    if array.commissioned:
        born = datetime.combine(array.commissioned, datetime.min.time(), UTC).timestamp()
        floor = bounded_da(-math.inf, (time - born) / YEAR_SECONDS)
    return float(min(max(da, floor), 1.0))
