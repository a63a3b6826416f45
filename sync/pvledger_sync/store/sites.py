"""Sites and arrays: what describes them, and how much the store holds of each."""

import json
import time
from collections.abc import Collection
from dataclasses import dataclass

from pvledger.config import Array, Config
from pvledger.errors import UserError, did_you_mean
from pvledger_sync.store.bodies import read_description, to_json
from pvledger_sync.store.database import Database
from pvledger_sync.store.packing import RecordRow

_DAY = 86400


@dataclass(frozen=True)
class ArrayInfo:
    """An array in the store. ``first`` and ``last`` are its dated records' ends, in Unix seconds.

    ``revision`` goes up whenever anything that its analyses read has changed.
    """

    site: str
    id: str
    revision: int
    records: int
    first: float | None
    last: float | None


class Sites:
    """The part of the store that knows sites and arrays."""

    db: Database

    def sites(self) -> list[str]:
        """The id of every site that has sent an entry or been imported."""
        return [site for (site,) in self.db.query("SELECT id FROM sites ORDER BY id")]

    def arrays(self, site: str | None = None) -> list[ArrayInfo]:
        """The arrays of one site, or of all, with those that are no longer logged."""
        if site is not None and not site.isprintable():
            return []
        where, params = ("", []) if site is None else ("WHERE site = ?", [site])
        rows = self.db.query(
            "SELECT site, id, revision, records, first_end, last_end"
            f" FROM arrays {where} ORDER BY site, key",
            params,
        )
        return [ArrayInfo(*row) for row in rows]

    def description(self, site: str) -> Config | None:
        """A site's description, if it has one. An undescribed array is a bare ``Array(id)``."""
        rows = site.isprintable() and self.db.query(
            "SELECT sites.description, arrays.id, arrays.description"
            " FROM sites JOIN arrays ON arrays.site = sites.id"
            " WHERE sites.id = ? AND sites.description IS NOT NULL ORDER BY key",
            [site],
        )
        if not rows:
            return None
        arrays = ",".join(description or to_json({"id": name}) for _, name, description in rows)
        return read_description(f'{{"site":{rows[0][0]},"array":[{arrays}]}}')

    def config(self, site: str) -> Config:
        """A site's description; :class:`UserError` if there is none."""
        if config := self.description(site):
            return config
        raise UserError(
            f"Site {self.choose_site(site)!r} has not described itself yet. Restart its logger, "
            "or import data for it with its site file."
        )

    def choose_site(self, site: str | None = None) -> str:
        """The site that a user named, checked; if none was named, the only one."""
        if site is not None and self.arrays(site):
            return site
        sites = self.sites()
        if not sites:
            raise UserError(f"{self.db.name} holds no site yet.")
        if site in sites or (site is None and len(sites) == 1):
            return site or sites[0]
        few = ", ".join(sites[:20]) + (", ..." if len(sites) > 20 else "")
        if site is None:
            raise UserError(f"{self.db.name} holds the sites {few}: choose with --site.")
        hint = did_you_mean(site, sites)
        hint = hint if len(hint) < 200 else f"Choose from: {few}"
        raise UserError(f"{self.db.name} has no site {site!r}. {hint}")

    def choose(self, site: str | None = None, array: str | None = None) -> tuple[Config, Array]:
        """The site and array that a user named; either may be left out if there is only one."""
        config = self.config(self.choose_site(site))
        return config, config.array(array)

    def describe(self, config: Config) -> None:
        """Describe a site from its site file. Whatever its logger has described stays as it is."""
        with self.db.transaction():
            self.db.lock(f"site {config.site.id}")
            self._add_site(config.site.id)
            self._adopt(config, None)

    def _adopt(self, config: Config, entry: str | None) -> None:
        """Take a description from a logger's ``entry`` or, if that is None, from an import."""
        site, body = config.site.id, config.describe()
        before = self.description(site)
        logged = int(entry is not None)
        self.db.execute(
            "UPDATE sites SET description = ?, described_by = ?"
            " WHERE id = ? AND (described_by IS NULL OR ? = 1)",
            [to_json(body["site"]), entry, site, logged],
        )
        if logged:
            self.db.execute("UPDATE arrays SET retired = logged WHERE site = ?", [site])
        self.db.executemany(
            "INSERT INTO arrays (site, id, description, logged) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (site, id) DO UPDATE"
            " SET description = excluded.description, logged = excluded.logged, retired = 0"
            " WHERE arrays.logged <= excluded.logged",
            [(site, array["id"], to_json(array), logged) for array in body["array"]],
        )
        if self.description(site) != before:
            self._revise(site)

    def _add_site(self, site: str) -> None:
        self.db.execute("INSERT INTO sites (id) VALUES (?) ON CONFLICT DO NOTHING", [site])

    def _revise(self, site: str) -> None:
        """Mark the cached results of all a site's arrays as stale."""
        change, params = _revision(routine=False)
        self.db.execute(f"UPDATE arrays SET {change} WHERE site = ?", [*params, site])

    def _layouts(self, site: str) -> dict[str, tuple[int, list[str]]]:
        """Each array's key and layout."""
        rows = self.db.query("SELECT id, key, layout FROM arrays WHERE site = ?", [site])
        return {name: (key, json.loads(layout)) for name, key, layout in rows}

    def _layout(self, site: str, array: str) -> tuple[int, list[str]]:
        layouts = self._layouts(self.choose_site(site))
        if array not in layouts:
            raise UserError(f"Site {site!r} has no array {array!r}. {did_you_mean(array, layouts)}")
        return layouts[array]

    def _save_layout(self, site: str, array: str, layout: list[str]) -> int:
        """Store an array's layout, making the array if it is new, and return its key."""
        key: int = self.db.value(
            "INSERT INTO arrays (site, id, layout) VALUES (?, ?, ?)"
            " ON CONFLICT (site, id) DO UPDATE SET layout = excluded.layout RETURNING key",
            [site, array, to_json(layout)],
        )
        return key

    def _tally(self, key: int, added: Collection[RecordRow]) -> None:
        """Bring an array's count, span and revision up to date with rows just added."""
        first, last = self.db.query("SELECT first_end, last_end FROM arrays WHERE key = ?", [key])[
            0
        ]
        ends = [row.end_time for row in added if "undated" not in row.flags]
        if last is None:
            routine = not ends
        else:
            routine = all(end // _DAY == last // _DAY for end in ends)
            ends += first, last
        change, params = _revision(routine=routine and bool(added))
        self.db.execute(
            f"UPDATE arrays SET {change}, first_end = ?, last_end = ?, records = records + ?"
            " WHERE key = ?",
            [*params, min(ends, default=None), max(ends, default=None), len(added), key],
        )

    def _respan(self, key: int) -> None:
        """Bring an array's span and revision up to date after records have moved in time."""
        edge = (
            "SELECT end_time FROM records WHERE array_key = ? AND flags NOT LIKE '%undated%'"
            " ORDER BY end_time"
        )
        change, params = _revision(routine=False)
        self.db.execute(
            f"UPDATE arrays SET {change}, first_end = ({edge} LIMIT 1),"
            f" last_end = ({edge} DESC LIMIT 1) WHERE key = ?",
            [*params, key, key, key],
        )


def _revision(*, routine: bool) -> tuple[str, list[float]]:
    """The assignments, and their parameters, that make an array's cached results stale."""
    if routine:
        return "revision = revision + 1", []
    return "revision = revision + 1, upheaval = revision + 1, upheaval_time = ?", [time.time()]
