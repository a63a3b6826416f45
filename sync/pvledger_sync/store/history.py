"""Measurements imported from files. Importing them again adds nothing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, isclose, isnan, nan
from typing import Any

from pvledger.errors import UserError
from pvledger_sync.store.bodies import MAX_INTERVAL_SECONDS, MAX_TIME, check_channel
from pvledger_sync.store.packing import (
    NOT_CHANNELS,
    RecordRow,
    pack_numbers,
    unpack_numbers,
    widened,
)
from pvledger_sync.store.sites import Sites

#: The source of every imported row.
IMPORTED = 0

_ROWS_PER_COMMIT = 10_000


@dataclass(frozen=True)
class Added:
    """What became of imported rows.

    A ``completed`` row gave a stored one more channels. A ``differing`` one contradicts the stored
    row, which stays as it was unless it was to be replaced.
    """

    new: int = 0
    completed: int = 0
    repeated: int = 0
    differing: int = 0


class History(Sites):
    """The part of the store that takes in files' rows."""

    def add_history(
        self,
        site: str,
        array: str,
        end: Any,
        values: Mapping[str, Any],
        flags: Sequence[str] | None = None,
        *,
        replace: bool = False,
    ) -> Added:
        """Add rows to a described array: their ends in Unix seconds, and columns of floats.

        Columns are lists or numpy arrays, with NaN for missing, and must include ``seconds``.
        Rows are committed as they go, so a running hub never waits long.
        """
        _check_columns(len(end), values)
        with self.db.transaction():
            self.db.lock(f"site {site}")
            key, layout = self._layout(site, array)
            layout = widened(layout, list(dict.fromkeys(["seconds", "coverage", *values])))
            self._save_layout(site, array, layout)
        outcomes: Counter[str] = Counter()
        for first in range(0, len(end), _ROWS_PER_COMMIT):
            part = slice(first, first + _ROWS_PER_COMMIT)
            columns = {name: _floats(column[part]) for name, column in values.items()}
            rows = _rows(
                key, layout, _floats(end[part]), columns, flags is not None and flags[part]
            )
            with self.db.transaction():
                self.db.lock(f"site {site}")
                outcomes += self._merge(key, rows, replace)
        return Added(**outcomes)

    def _merge(self, key: int, rows: Sequence[RecordRow], replace: bool) -> Counter[str]:
        ends = [row.end_time for row in rows]
        found = self.db.query(
            "SELECT * FROM records WHERE array_key = ? AND end_time BETWEEN ? AND ? AND source = ?",
            [key, min(ends), max(ends), IMPORTED],
        )
        stored = {row.end_time: row for row in map(RecordRow._make, found)}
        changed: dict[float, RecordRow] = {}
        outcomes: Counter[str] = Counter()
        for row in rows:
            old = changed.get(row.end_time) or stored.get(row.end_time)
            outcome, merged = ("new", row) if old is None else _combine(old, row)
            outcomes[outcome] += 1
            if outcome in ("new", "completed") or (outcome == "differing" and replace):
                changed[row.end_time] = merged
        if changed:
            self.db.executemany(
                "DELETE FROM records WHERE array_key = ? AND end_time = ? AND source = ?",
                [(key, end, IMPORTED) for end in changed if end in stored],
            )
            self.db.insert("records", RecordRow._fields, changed.values())
            self._tally(key, [row for end, row in changed.items() if end not in stored])
        return outcomes


def _check_columns(length: int, values: Mapping[str, Any]) -> None:
    if "seconds" not in values or any(len(column) != length for column in values.values()):
        raise UserError("History needs a column 'seconds', and columns of equal length.")
    for name in values.keys() - NOT_CHANNELS:
        try:
            check_channel(name)
        except ValueError as error:
            raise UserError(f"{error}.") from None


def _floats(column: Any) -> list[float]:
    values = column.tolist() if hasattr(column, "tolist") else column
    return [value if -inf < value < inf else nan for value in values]


def _rows(
    key: int, layout: list[str], ends: list[float], columns: dict[str, list[float]], flags: Any
) -> list[RecordRow]:
    if not all(0 <= end <= MAX_TIME for end in ends):
        raise UserError("The store holds times from the year 1970 to 2242 only.")
    if not all(0.001 <= seconds <= MAX_INTERVAL_SECONDS for seconds in columns["seconds"]):
        raise UserError("The store holds intervals of 1 ms to 32 days only.")
    missing = [nan] * len(ends)
    columns["coverage"] = [1.0 if isnan(c) else c for c in columns.get("coverage", missing)]
    used = layout[: max(map(layout.index, columns)) + 1]
    numbers = map(pack_numbers, zip(*(columns.get(name, missing) for name in used), strict=True))
    texts = [""] * len(ends) if flags is False else [f if isinstance(f, str) else "" for f in flags]
    return [
        RecordRow(key, round(end, 3), IMPORTED, 0, 0, text, packed)
        for end, text, packed in zip(ends, texts, numbers, strict=True)
    ]


def _combine(old: RecordRow, new: RecordRow) -> tuple[str, RecordRow]:
    """How a row relates to the stored one, and the two in one, with the new values winning."""
    if old.numbers == new.numbers:
        return "repeated", old
    before, after = list(unpack_numbers(old.numbers)), unpack_numbers(new.numbers)
    before += [nan] * (len(after) - len(before))
    outcome = "repeated"
    for place, value in enumerate(after):
        if isnan(value) or isclose(value, before[place], rel_tol=1e-9, abs_tol=1e-9):
            continue
        if not isnan(before[place]):
            outcome = "differing"
        elif outcome == "repeated":
            outcome = "completed"
        before[place] = value
    flags = " ".join(dict.fromkeys(f"{old.flags} {new.flags}".split()))
    return outcome, old._replace(numbers=pack_numbers(before), flags=flags)
