"""The retained ``latest`` message: each array's newest record, for any subscriber."""

from collections.abc import Collection, Iterable
from typing import Any

from pvledger.record import Entry, Record
from pvledger.times import iso
from pvledger_sync import topics

_FIELDS = (
    "seconds",
    "coverage",
    "dc_energy_wh",
    "ac_energy_wh",
    "rating_w",
    "no_rating",
    "pi_percent",
    "flags",
    "clock",
)


def latest_payload(newest_first: Iterable[Entry], arrays: Collection[str]) -> bytes | None:
    """The message from the newest record entries; None if these arrays have none."""
    summaries: dict[str, Any] = {}
    for entry in newest_first:
        record = Record.from_body(entry.body)
        if record.array in arrays and record.array not in summaries:
            summaries[record.array] = {
                "timestamp": iso(record.end),
                "seq": entry.seq,
                **{name: getattr(record, name) for name in _FIELDS},
                **record.means(),
            }
    return topics.encode({"arrays": summaries}) if summaries else None
