"""True time for what a logger wrote before its clock was right.

A boot's latest fix dates all that the boot wrote by an untrusted clock, and whatever it shows a
hardware clock to have had wrong. What was written by a synchronised clock is never moved.
"""

from dataclasses import replace

from pvledger.config import Config
from pvledger.rating import rate_record
from pvledger.record import ClockFix, Event, Record
from pvledger_sync.store.bodies import MAX_TIME

#: Why a redated record has no rating until its site has described the array.
NO_DESCRIPTION = "no description"

# A fix overrules a hardware clock only by more than this, plus what uptime itself may drift.
_TOLERANCE_SECONDS = 2.0
_UPTIME_DRIFT = 100e-6


def date_record(record: Record, fix: ClockFix | None, config: Config | None) -> Record:
    """The record at its true time and screened again, or flagged ``undated``, or as it was.

    The result may be dated again, by a later fix or once the site has described itself.
    """
    flags = [flag for flag in record.flags if flag not in ("undated", "redated")]
    end = _true_time(fix, record, record.end, "redated" in record.flags)
    if end is None:
        if record.clock != "untrusted":
            return record
        reason = record.no_rating or "undated"
        return replace(record, flags=(*flags, "undated"), rating_w=None, no_rating=reason)
    record = replace(record, end=end, flags=(*flags, "redated"))
    if config is None or not any(a.id == record.array and a.has_geometry for a in config.arrays):
        return replace(record, rating_w=None, no_rating=NO_DESCRIPTION)
    return rate_record(_with_outage(record, config), config.site, config.array(record.array))


def date_event(event: Event, fix: ClockFix | None) -> Event:
    """The event at its true time, with the logger's own as ``data["logged_time"]``."""
    time = _true_time(fix, event, event.time, "logged_time" in event.data)
    if time is None:
        return event
    return replace(event, time=time, clock="synced", data={"logged_time": event.time, **event.data})


def _true_time(
    fix: ClockFix | None, item: Record | Event, stamp: float, redated: bool
) -> float | None:
    """The time that the fix gives an item, if it is to replace the item's stamp."""
    if fix is None or (item.clock == "synced" and not redated):
        return None
    time = round(fix.true_time(item.uptime), 3)
    doubt = _TOLERANCE_SECONDS + _UPTIME_DRIFT * abs(fix.uptime - item.uptime)
    if item.clock == "rtc" and not redated and abs(time - stamp) <= doubt:
        return None
    return time if 0 <= time <= MAX_TIME else None


def _with_outage(record: Record, config: Config) -> Record:
    """The record with the flag ``scheduled_outage`` as its true time calls for."""
    spans = (outage.span(config.site.tz) for outage in config.array(record.array).outage)
    flags = tuple(flag for flag in record.flags if flag != "scheduled_outage")
    if any(start < record.end and record.end - record.seconds < end for start, end in spans):
        return replace(record, flags=(*flags, "scheduled_outage"), pi_percent=None)
    return replace(record, flags=flags)
