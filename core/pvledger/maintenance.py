"""An item of the maintenance log."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["outage", "cleaning", "sensor-change", "repair"]
Category = Literal["preventive", "failure", "research"]


@dataclass(frozen=True)
class Maintenance:
    """Work at a site, from ``start`` to ``end`` in Unix seconds.

    An ``outage`` is a scheduled one. With no ``array`` the item concerns the whole site.
    ``category`` is the PVUSA report's, ``hours`` is labour, and ``cost`` is in any one currency.
    """

    site: str
    kind: Kind
    start: float
    end: float
    array: str | None = None
    category: Category = "preventive"
    hours: float = 0.0
    cost: float = 0.0
    note: str = ""
    id: int | None = None
