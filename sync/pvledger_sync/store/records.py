"""Reading records: as columns for analyses, and one by one for export."""

import sys
from array import array as typed_array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from math import inf, isnan, nan
from typing import NamedTuple

from pvledger.record import Record
from pvledger_sync.store.overlaps import Series
from pvledger_sync.store.packing import NOT_CHANNELS, RecordRow, pack_numbers, unpack
from pvledger_sync.store.sites import Sites

_RANGE = "array_key = ? AND end_time > ? AND end_time <= ? ORDER BY end_time, source, seq"
_MISSING = pack_numbers([nan])


@dataclass(frozen=True)
class Columns:
    """An array's records for analysis: dated, in order, and with no time counted twice.

    ``end`` is in Unix seconds. ``values`` has the channel means, ``poa_global_std`` and a record's
    other numbers, with NaN for missing; a column with no value is left out. Each is a buffer of
    doubles, for ``numpy.frombuffer``. ``undated`` counts the records left out for want of a date.
    """

    end: "typed_array[float]"
    values: Mapping[str, "typed_array[float]"]
    flags: Sequence[str]
    undated: int = 0


class StoredRecord(NamedTuple):
    """A record with its place in a ledger. Imported history has no logger and no ``seq``."""

    site: str
    logger: str | None
    seq: int | None
    record: Record


class Records(Sites):
    """The part of the store that gives records back."""

    def channels(self, site: str, array: str) -> list[str]:
        """The name of every channel that an array has ever had."""
        return [name for name in self._layout(site, array)[1] if name not in NOT_CHANNELS]

    def records(
        self, site: str, array: str, start: float | None = None, end: float | None = None
    ) -> Iterator[StoredRecord]:
        """Every record that ends after ``start`` and by ``end``, rivals and undated ones too."""
        with self.db.snapshot():
            key, layout = self._layout(site, array)
            sources = self._sources(site)
            rows = self.db.stream(f"SELECT * FROM records WHERE {_RANGE}", _span(key, start, end))
            for row in map(RecordRow._make, rows):
                logger, _, boot_id = sources.get(row.source, (None, 0, ""))
                record = unpack(row, layout, array, boot_id)
                yield StoredRecord(site, logger, row.seq if logger else None, record)

    def columns(
        self, site: str, array: str, start: float | None = None, end: float | None = None
    ) -> Columns:
        """The records that end after ``start`` and by ``end`` (Unix seconds), for analysis."""
        ends, flags, sources, packed = typed_array("d"), [], [], bytearray()
        undated = 0
        with self.db.snapshot():
            key, layout = self._layout(site, array)
            origins = {key: source[:2] for key, source in self._sources(site).items()}
            width = 8 * len(layout)
            for time, source, text, numbers in self.db.stream(
                f"SELECT end_time, source, flags, numbers FROM records WHERE {_RANGE}",
                _span(key, start, end),
            ):
                if "undated" in text:
                    undated += 1
                    continue
                ends.append(time)
                sources.append(source)
                flags.append(text)
                packed += numbers
                if len(numbers) < width:
                    packed += _MISSING * ((width - len(numbers)) // 8)
        if not ends:
            return Columns(ends, {}, [], undated)
        values = _split(packed, layout)
        kept = Series(ends, values, flags, list(map(origins.get, sources))).resolve()
        if len(kept) < len(ends):
            keep = list(map(set(kept).__contains__, range(len(ends))))
            ends, flags = typed_array("d", compress(ends, keep)), list(compress(flags, keep))
            values = {name: typed_array("d", compress(c, keep)) for name, c in values.items()}
        return Columns(ends, values, flags, undated)

    def _sources(self, site: str) -> dict[int, tuple[str, int, str]]:
        rows = self.db.query(
            "SELECT key, logger, copy, boot_id FROM sources WHERE site = ?", [site]
        )
        return {row[0]: row[1:] for row in rows}


def _span(key: int, start: float | None, end: float | None) -> list[float]:
    return [key, -inf if start is None else float(start), inf if end is None else float(end)]


def _split(packed: bytearray, layout: Sequence[str]) -> dict[str, "typed_array[float]"]:
    """Rows of doubles as columns, less the empty ones."""
    table = typed_array("d", packed)
    if sys.byteorder == "big":
        table.byteswap()
    columns = ((name, table[place :: len(layout)]) for place, name in enumerate(layout))
    return {name: column for name, column in columns if not all(map(isnan, column))}
