"""Small named values that several hub processes can share."""

import json
from typing import Any

from pvledger_sync.store.database import Database


class State:
    """JSON values by key. None stands for no value."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, key: str) -> Any:
        """The value, or None."""
        return json.loads(self._db.value("SELECT value FROM state WHERE name = ?", [key]) or "null")

    def items(self, prefix: str = "") -> dict[str, Any]:
        """Every key that begins with ``prefix``, and its value."""
        rows = self._db.query(
            "SELECT name, value FROM state WHERE name >= ? AND name < ? ORDER BY name",
            [prefix, prefix + "\U0010ffff"],
        )
        return {key: json.loads(value) for key, value in rows}

    def swap(self, key: str, old: Any, new: Any) -> bool:
        """Set the value to ``new`` if it is ``old``. Of several who try at once, one succeeds."""
        with self._db.transaction():
            if old is None and new is None:
                return self.get(key) is None
            if old is None:
                sql, params = (
                    "INSERT INTO state VALUES (?, ?) ON CONFLICT DO NOTHING",
                    [key, _text(new)],
                )
            elif new is None:
                sql, params = "DELETE FROM state WHERE name = ? AND value = ?", [key, _text(old)]
            else:
                sql = "UPDATE state SET value = ? WHERE name = ? AND value = ?"
                params = [_text(new), key, _text(old)]
            return self._db.execute(sql, params) == 1

    def delete(self, key: str) -> None:
        """Remove the value, whatever it is."""
        with self._db.transaction():
            self._db.execute("DELETE FROM state WHERE name = ?", [key])


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True)
