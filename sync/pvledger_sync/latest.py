"""The retained ``latest`` message: each array's newest record, for any subscriber."""

from collections.abc import Collection, Sequence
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


class Latest:
    """Remembers each array's newest record, also of one that has stopped making them."""

    def __init__(self, arrays: Collection[str]) -> None:
        self.arrays = arrays
        self._summaries: dict[str, Any] = {}

    def update(self, newest_first: Sequence[Entry]) -> bytes | None:
        """The message, given the newest record entries; None while these arrays have none."""
        for entry in reversed(newest_first):
            record = Record.from_body(entry.body)
            if record.array in self.arrays:
                self._summaries[record.array] = {
                    "timestamp": iso(record.end),
                    "seq": entry.seq,
                    **{name: getattr(record, name) for name in _FIELDS},
                    **record.means(),
                }
        return topics.encode({"arrays": self._summaries}) if self._summaries else None
