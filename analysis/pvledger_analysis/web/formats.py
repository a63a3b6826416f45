"""How numbers and times are written on pages and in reports."""

import time
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from jinja2 import Environment

from pvledger.output import number
from pvledger.times import duration
from pvledger_sync.live import SIGNS

METHOD_NAMES = {
    "pvusa": "PVUSA line",
    "power_equation": "Power-equation line",
    "year_on_year": "Year on year",
}


def install(environment: Environment) -> None:
    """Make the filters and tables available to templates."""
    environment.trim_blocks = environment.lstrip_blocks = True
    environment.filters.update(
        number=_number, signed=signed, interval=interval, ago=_ago, local=_local
    )
    environment.globals.update(SIGNS=SIGNS, METHOD_NAMES=METHOD_NAMES)


def signed(rate: float | None) -> str:
    """A rate in %/year, with its sign."""
    return _number(rate, "+.2f")


def interval(estimate: Mapping[str, Any]) -> str:
    """An estimate's 95 % interval, in %/year."""
    return " to ".join(map(signed, estimate["ci95"]))


def _number(value: float | None, spec: str = ",.0f") -> str:
    text = number(value, spec)
    if not text.strip("+-0."):  # missing, or a zero, which takes no sign
        return text.lstrip("+-") or "–"
    return text.replace("-", "−")


def _ago(then: float | None) -> str:
    return "never" if then is None else f"{duration(time.time() - then)} ago"


def _local(seconds: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(seconds, zone).strftime("%Y-%m-%d %H:%M")
