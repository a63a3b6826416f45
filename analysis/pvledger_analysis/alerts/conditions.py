"""What is wrong at a site now. No I/O.

Only the newest ``live`` message is consulted, so a backlog's old events can never raise an alert.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pvledger.lights import CURTAILED, DIM, SCHEDULED_OUTAGE, SITE_FILE
from pvledger_analysis.fleet import FleetRow
from pvledger_sync.live import Shown

#: Each kind of alert, and the minutes for which its condition must last by default.
DELAY_MINUTES = {"red": 0, "yellow": 60, "silent": 30, "sensor": 10, "disk": 0, "clock": 60}

_PROBLEM_KINDS = {"device": "sensor", "sensor": "sensor", "disk": "disk", "clock": "clock"}


class Concern(NamedTuple):
    """A kind of alert, and the array, device or sensor that it is about, if any."""

    kind: str
    subject: str = ""


@dataclass(frozen=True)
class Assessment:
    """The concerns that hold, each with its cause, and those of which nothing can be said.

    Nightfall or silence hides a fault without mending it, so it neither starts nor clears an alert.
    """

    wrong: Mapping[Concern, str] = field(default_factory=dict)
    hidden: frozenset[Concern] = frozenset()
    hidden_kinds: frozenset[str] = frozenset()

    def hides(self, concern: Concern) -> bool:
        """Whether it is unknown if the concern holds."""
        unseen = concern in self.hidden or concern.kind in self.hidden_kinds
        return unseen and concern not in self.wrong


def assess(rows: Sequence[FleetRow]) -> Assessment:
    """Judge one site from its arrays' rows."""
    rows = [row for row in rows if row.state.logged]
    live = rows[0].live if rows else None
    if live is None:
        return Assessment()
    if live.silent:
        others = frozenset(DELAY_MINUTES) - {"silent"}
        return Assessment({Concern("silent"): rows[0].shown.cause}, hidden_kinds=others)
    wrong = {
        Concern(_PROBLEM_KINDS[problem.code], problem.subject): problem.message
        for problem in live.problems
        if problem.code in _PROBLEM_KINDS
    }
    if live.payload.get("clock") == "untrusted" and not _has(wrong, "clock"):
        wrong[Concern("clock")] = "the logger's clock is not trusted"
    asleep = all(row.shown.light == "blue" for row in rows)
    if asleep:  # at night an inverter need not answer
        wrong = {concern: cause for concern, cause in wrong.items() if concern.kind != "sensor"}
    explained = _has(wrong, "sensor")
    hidden: set[Concern] = set()
    for row in rows:
        array, shown = row.state.array, row.shown
        if shown.light == "red" or (shown.light == "yellow" and not _curtailed(shown)):
            wrong[Concern(shown.light, array)] = shown.cause
        elif _blind(shown) and not explained:
            wrong[Concern("sensor", array)] = shown.cause
        hidden.update(Concern(kind, array) for kind in _hidden_kinds(shown))
    # A logger lists neither a resting inverter nor a device that it has yet to hear from.
    unlisted = asleep or any(_resting(r.shown) or (_blind(r.shown) and not explained) for r in rows)
    return Assessment(wrong, frozenset(hidden), frozenset({"sensor"} if unlisted else ()))


def _has(wrong: Mapping[Concern, str], kind: str) -> bool:
    return any(concern.kind == kind for concern in wrong)


def _curtailed(shown: Shown) -> bool:
    return shown.cause.startswith(CURTAILED)


def _resting(shown: Shown) -> bool:
    return shown.light == "blue" and shown.cause != SCHEDULED_OUTAGE


def _blind(shown: Shown) -> bool:
    """Grey for want of a reading, and not because the site file lacks a rating or a channel."""
    return shown.light == "grey" and SITE_FILE not in shown.cause


def _hidden_kinds(shown: Shown) -> Iterator[str]:
    if shown.light == "blue" or _blind(shown):
        yield from ("red", "sensor")
    # In dim light the limit for green is so low that an array with a lost string meets it.
    dim = shown.poa_global is not None and shown.poa_global < DIM
    excused = dim if shown.light == "green" else shown.light != "yellow" or _curtailed(shown)
    if excused:
        yield "yellow"
