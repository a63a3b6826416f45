"""Reads the bodies of entries, which come from outside and are checked before they are stored."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from math import isfinite
from typing import Any

from pvledger.config import Config
from pvledger.record import ClockFix, Entry, Event, Record
from pvledger.schema import check_id
from pvledger_sync.store.packing import CLOCKS, SCALARS

#: Times run from 1970 to 2242, which every library on the way to a plot can hold.
MAX_TIME = float(1 << 33)
MAX_INTERVAL_SECONDS = 32 * 86400.0

#: What reading a body of the wrong shape can raise.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

_NUMBER = frozenset({int, float})
_WORD = re.compile(r"\w{1,64}", re.ASCII)
_CHANNEL = re.compile(r"[a-z]\w{0,63}(:[^\x00-\x1f\x7f]{1,200})?", re.ASCII)
_RESERVED = re.compile(
    "site|array|logger|seq|timestamp|flags|clock|no_rating|boot_id|uptime|factor_.*|"
    + "|".join(SCALARS)
    + "|.*_(min|max|std|n)"
)


def to_json(value: Any) -> str:
    """Compact JSON. Raises ValueError for NaN, and for text that is not Unicode."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    text.encode()
    return text


def read_body(entry: Entry) -> Record | Event | ClockFix | Config:
    """What an entry says. Raises one of ``MALFORMED`` if it is not fit to store."""
    if entry.kind == "record":
        return _record(entry.body)
    text = to_json(entry.body)
    if entry.kind == "event":
        return _event(entry.body)
    if entry.kind == "clock":
        return _clock_fix(entry.body)
    if entry.kind == "site":
        return read_description(text)
    raise ValueError(f"unknown kind {entry.kind!r}")


@lru_cache(maxsize=2048)
def read_description(text: str) -> Config:
    """A site's description, from its JSON."""
    return Config.from_description(json.loads(text))


@lru_cache(maxsize=4096)
def check_channel(name: str) -> None:
    """Raise ValueError unless the name can be a channel's, in this release or a later one."""
    if not (_CHANNEL.fullmatch(name) and name.isprintable()) or _RESERVED.fullmatch(
        name.partition(":")[0]
    ):
        raise ValueError(f"{name[:80]!r} cannot name a channel")


def _record(body: Mapping[str, Any]) -> Record:
    record = Record.from_body(body)
    check_id(record.array, "array")
    _check_number("end", record.end, 0, MAX_TIME)
    _check_number("seconds", record.seconds, 0.001, MAX_INTERVAL_SECONDS)
    _check_number("coverage", record.coverage, 0, 2)
    _check_origin(record)
    numbers = [value for name in SCALARS if (value := getattr(record, name)) is not None]
    numbers += record.pi_factors.values()
    for name, stats in record.channels.items():
        check_channel(name)
        numbers += stats
    if not (_NUMBER.issuperset(map(type, numbers)) and all(map(isfinite, numbers))):
        raise ValueError("a value is not a finite number")
    if isinstance(body.get("flags"), str):
        raise ValueError("flags must be a list")
    if not all(map(_WORD.fullmatch, (*record.flags, *record.pi_factors))):
        raise ValueError("a flag or a factor is not named by one word")
    if record.no_rating is not None:
        _check_label("no_rating", record.no_rating)
    return record


def _event(body: Mapping[str, Any]) -> Event:
    event = Event.from_body(body)
    _check_number("time", event.time, 0, MAX_TIME)
    _check_label("code", event.code)
    _check_origin(event)
    if not (isinstance(event.message, str) and isinstance(event.subject, str)):
        raise ValueError("message and subject must be text")
    if not isinstance(event.data, Mapping):
        raise ValueError("data must be an object")
    return event


def _clock_fix(body: Mapping[str, Any]) -> ClockFix:
    fix = ClockFix.from_body(body)
    _check_label("boot_id", fix.boot_id)
    _check_number("uptime", fix.uptime, 0, MAX_TIME)
    _check_number("time", fix.time, 0, MAX_TIME)
    return fix


def _check_origin(item: Record | Event) -> None:
    _check_label("boot_id", item.boot_id)
    _check_number("uptime", item.uptime, -MAX_TIME, MAX_TIME)
    if item.clock not in CLOCKS:
        raise ValueError(f"clock must be one of {', '.join(CLOCKS)}")


def _check_number(name: str, value: Any, low: float, high: float) -> None:
    if type(value) not in _NUMBER or not low <= value <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}")


def _check_label(name: str, value: Any) -> None:
    if not (isinstance(value, str) and len(value) <= 200 and value.isprintable()):
        raise ValueError(f"{name} must be one short line of text")
