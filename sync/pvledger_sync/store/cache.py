"""Results of analyses, kept as JSON with the revision of the data that they came from."""

import json
import time
from dataclasses import dataclass
from typing import Any

from pvledger import __version__
from pvledger_sync.store.bodies import to_json
from pvledger_sync.store.sites import Sites


@dataclass(frozen=True)
class Cached:
    """A result, when it was computed (Unix seconds), and whether its inputs have changed since."""

    data: Any
    computed: float
    stale: bool


@dataclass(frozen=True)
class Outdated:
    """An array whose result is stale or, if ``computed`` is None, was never made."""

    site: str
    array: str
    computed: float | None


class Cache(Sites):
    """The part of the store that holds results."""

    def result(self, site: str, array: str, name: str) -> Cached | None:
        """An array's result of that name, if there is one."""
        row = self.db.one(
            "SELECT data, computed, r.revision <> a.revision OR release <> ?"
            " FROM results r JOIN arrays a ON a.key = r.array_key"
            " WHERE site = ? AND id = ? AND name = ?",
            [__version__, site, array, name],
        )
        return Cached(json.loads(row[0]), row[1], bool(row[2])) if row else None

    def save_result(self, site: str, array: str, name: str, data: Any, revision: int) -> None:
        """Keep a result made from the array at ``revision``, unless a later one is there.

        Its ``best``, if it has one, is also kept apart, for :meth:`fleet`.
        """
        key, _ = self._layout(site, array)
        summary = to_json(data.get("best")) if isinstance(data, dict) else None
        row = [key, name, revision, __version__, time.time(), summary, to_json(data)]
        with self.db.transaction():
            self.db.execute(
                "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (array_key, name)"
                " DO UPDATE SET revision = excluded.revision, release = excluded.release,"
                " computed = excluded.computed, summary = excluded.summary, data = excluded.data"
                " WHERE results.revision <= excluded.revision",
                row,
            )

    def outdated(self, name: str) -> list[Outdated]:
        """The arrays with records whose result needs making, the longest waiting first."""
        rows = self.db.query(
            "SELECT site, id, computed FROM arrays a"
            " LEFT JOIN results r ON r.array_key = a.key AND r.name = ?"
            " WHERE a.records > 0 AND (r.name IS NULL OR r.revision <> a.revision OR release <> ?)"
            " ORDER BY coalesce(computed, 0), a.key",
            [name, __version__],
        )
        return [Outdated(*row) for row in rows]
