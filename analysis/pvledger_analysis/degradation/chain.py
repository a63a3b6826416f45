"""The chain from a grid of measurements to a verdict on the array and its sensor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pvledger.config import Array

from . import robust
from .changes import Candidate, find_changes
from .cleanings import Cleanings, find_cleanings
from .daily import Daily, daily_index
from .findings import Finding
from .grid import Grid
from .logbook import Logbook
from .model import Fit
from .outages import LONGEST_OUTAGE, leave_out_outages, partial_outage
from .robust import Ints
from .thermometer import mend_thermometers
from .verdict import Verdict, weigh
from .witnesses import call_witnesses

#: A rate needs a record of this many days, and this many usable days in seasons seen twice.
LEAST_SPAN, LEAST_REPEATED = 700, 90


@dataclass(frozen=True)
class Prepared:
    """The mended grid, its days of normal operation, and what the checks found on the way."""

    grid: Grid
    daily: Daily
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Assessment:
    """A verdict, with the cleanings and the witnesses' names behind it."""

    verdict: Verdict
    cleanings: Cleanings | None
    witnesses: tuple[str, ...]
    findings: tuple[Finding, ...]


def prepare(grid: Grid, array: Array, logbook: Logbook) -> Prepared:
    """Check the thermometers, normalise, and leave out what says nothing about ageing."""
    power = grid["power"].copy()
    for first, last in logbook.outages:
        power[max(first, 0) : max(last + 1, 0)] = np.nan
    grid, thermal = mend_thermometers(grid.with_tables({"power": power}), array.gamma_pdc)
    daily, clipping = daily_index(_without_patchy_thermometers(grid), array)
    daily, outages = leave_out_outages(grid, daily)
    return Prepared(grid, daily, (*thermal, *clipping, *outages))


def repeated_days(days: Ints) -> int:
    """How many of the days lie within two weeks of the anniversary of an earlier one."""
    if not len(days):
        return 0
    years = np.arange(1, (days[-1] - days[0]) // 351 + 1)[:, None] * robust.YEAR_DAYS
    earliest, latest = (np.searchsorted(days, days - years + reach) for reach in (-14, 14))
    return int((latest > earliest).any(axis=0).sum())


def assess(prepared: Prepared, logbook: Logbook) -> Assessment:
    """Separate soiling, steps and bends from the line, and ask the witnesses who made them."""
    grid, daily, findings = prepared.grid, prepared.daily, []
    cleanings = find_cleanings(daily, logbook.cleanings)
    candidates = find_changes(daily, cleanings, logbook.changes)
    fit = candidates[0].fit
    if dips := list(_shallow_outages(fit)):
        for first, last, loss in dips:
            daily = daily.keep((daily.days < first) | (daily.days > last))
            findings.append(partial_outage(grid, first, last, loss))
    if dips or (cleanings and fit.changes):
        cleanings, candidates = _search_again(daily, fit, logbook)
    witnesses = call_witnesses(grid, daily.days)
    names = tuple(witness.name for witness in witnesses)
    return Assessment(weigh(candidates, witnesses), cleanings, names, tuple(findings))


def _without_patchy_thermometers(grid: Grid) -> Grid:
    """Days with no temperature are lost, so one that would cost too many is not used at all."""
    lit = (grid["poa_global"] > 200) & (grid["power"] > 0)
    usable = repeated_days(np.flatnonzero(lit.any(axis=1)))
    for name in filter(grid.__contains__, ("temp_module", "temp_air")):
        days = np.flatnonzero((lit & np.isfinite(grid[name])).any(axis=1))
        plenty = len(days) > 0.5 * lit.any(axis=1).sum()
        if plenty and repeated_days(days) >= min(0.6 * usable, 300):
            break
        grid = grid.with_tables({name: None})
    return grid


def _shallow_outages(fit: Fit) -> Iterator[tuple[int, int, float]]:
    """A step down that the next step undoes was an outage too small to see from day to day."""
    sized = zip(fit.changes, fit.mean[1:], strict=True)
    steps = sorted(
        (c.day, float(s)) for c, s in sized if c.shape == "step" and c.logged != "sensor"
    )
    for (first, fall), (stop, rise) in pairwise(steps):
        if fall < 0 and abs(rise + fall) < -0.4 * fall and stop - first <= LONGEST_OUTAGE:
            yield first, stop - 1, -100 * float(np.expm1(fall / 100))


def _search_again(
    daily: Daily, fit: Fit, logbook: Logbook
) -> tuple[Cleanings | None, list[Candidate]]:
    """A step up looks like a cleaning, so look for cleanings anew with the steps taken out."""
    steps = np.zeros(len(daily.days))
    for change, size in zip(fit.changes, fit.mean[1:], strict=True):
        steps += size * change.column(daily.days)
    cleanings = find_cleanings(replace(daily, level=daily.level - steps), logbook.cleanings)
    return cleanings, find_changes(daily, cleanings, logbook.changes)
