"""The performance index of a whole record, of each month and of each day."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo

import numpy as np
import pandas as pd

from pvledger.config import Array, Site
from pvledger.maintenance import Maintenance
from pvledger.performance import Basis, balance_of_system, rating_basis
from pvledger.rating import irradiance_channel
from pvledger_analysis.frame import ends, present, rated_power, require
from pvledger_analysis.performance.coverage import Calendar
from pvledger_analysis.performance.factors import (
    Expectation,
    Soiling,
    degradation_adjustment,
    soiling_adjustment,
)
from pvledger_analysis.performance.intervals import Intervals
from pvledger_analysis.performance.summary import Summary, summarise
from pvledger_analysis.performance.yields import Yields, yields
from pvledger_analysis.screening import dated_rows, undated_notes


@dataclass(frozen=True)
class Period:
    """The local dates from ``start`` to ``end``, both included.

    ``pi_percent`` is mean power over the rating times all the ``factors``: ``ia``, ``ta``,
    ``da``, ``sa``, ``bosa`` and, if the inverter's limit is known, ``limit``. ``coverage`` is
    the share of the daylight, 0 to 1, that has irradiance and power.
    """

    start: date
    end: date
    pi_percent: float | None
    factors: Mapping[str, float]
    coverage: float
    yields: Yields
    summary: Summary


@dataclass(frozen=True)
class MonthPeriod(Period):
    """The part of a month, named like ``2016-01``, that lies within the record."""

    month: str


@dataclass(frozen=True)
class Day:
    """One local date's PI, None without data or sunlight, and its coverage."""

    date: date
    pi_percent: float | None
    coverage: float


@dataclass(frozen=True)
class Performance:
    """``basis`` is what the PI is measured against, and ``sources`` says whence each factor."""

    total: Period
    months: tuple[MonthPeriod, ...]
    days: tuple[Day, ...]
    basis: Basis | None
    sources: Mapping[str, str]
    notes: tuple[str, ...]


def performance_index(
    frame: pd.DataFrame,
    site: Site | None = None,
    array: Array | None = None,
    *,
    maintenance: Sequence[Maintenance] = (),
    sa: Soiling = None,
    da: float | None = None,
    degradation_rate: float | None = None,
) -> Performance:
    """The PI, summary and yields of a frame (see :mod:`pvledger_analysis.frame`).

    PI = energy × rating irradiance / (rating × insolation × TA × DA × SA × BOSA), over the rows
    that have irradiance and power. Scheduled outages, from the array, ``maintenance`` and the
    rows' flags, are left out; any other outage counts against the array.

    ``sa`` (a fraction, or one per month as in ``{"2016-01": 0.97}``) and ``da`` override the
    array's. With no SA from either, it is estimated from the data. ``degradation_rate``
    (%/year) gives a bounded DA if the array has ``da_from_hub``.

    Townsend, Whitaker, Farmer and Wenger, "A new performance index for PV system analysis" (1994).
    """
    array = array or Array()
    dated = dated_rows(frame, site)
    available = present(dated)
    require(dated, "The performance index", irradiance_channel(array, available))
    basis = rating_basis(array, available)
    channel = basis.channel if basis else rated_power(dated, "The performance index")
    zone = ends(dated).tz or UTC
    log = [item for item in maintenance if item.array in (None, array.id)]
    outages = [outage.span(zone) for outage in array.outage]
    outages += [(item.start, item.end) for item in log if item.kind == "outage"]
    rows = Intervals.of(dated, array, outages)
    calendar = Calendar.of(dated, site, rows, rows.paired(rows.powers[channel]))

    expectation, sources = None, {}
    if basis:
        each_da, da_source = degradation_adjustment(dated, array, da, degradation_rate)
        each_sa, sa_source = soiling_adjustment(dated, site, array, log, sa)
        expectation = Expectation(basis, array, rows, each_da, each_sa)
        sources = _sources(basis, array, "temp_module" in available, da_source, sa_source)
    record = _Record(site, array, zone, rows, calendar, log, expectation)
    everything = range(len(calendar.dates))
    return Performance(
        total=record.period(everything),
        months=tuple(
            MonthPeriod(**vars(record.period(span)), month=month)
            for month, span in calendar.months().items()
        ),
        days=tuple(record.day(number) for number in everything),
        basis=basis,
        sources=sources,
        notes=(*undated_notes(frame), *_notes(site, array, basis, rows)),
    )


@dataclass(frozen=True)
class _Record:
    site: Site | None
    array: Array
    zone: tzinfo
    rows: Intervals
    calendar: Calendar
    log: Sequence[Maintenance]
    expectation: Expectation | None

    def period(self, span: range) -> Period:
        start, end = (self.calendar.dates[i].item() for i in (span[0], span[-1]))
        rows, coverage = self.rows[self.calendar.rows(span)], self.calendar.coverage(span)
        log = [
            item
            for item in self.log
            if start <= datetime.fromtimestamp(item.start, self.zone).date() <= end
        ]
        hours = 24 * len(span) * coverage if self.site else math.nan
        summary = summarise(rows, self.array, hours, log)
        return Period(start, end, *self._index(span), coverage, yields(rows, self.array), summary)

    def day(self, number: int) -> Day:
        span = range(number, number + 1)
        pi_percent, _ = self._index(span)
        return Day(self.calendar.dates[number].item(), pi_percent, self.calendar.coverage(span))

    def _index(self, span: range) -> tuple[float | None, dict[str, float]]:
        return self.expectation.index(self.calendar.rows(span)) if self.expectation else (None, {})


def _sources(basis: Basis, array: Array, has_temp: bool, da: str, sa: str) -> dict[str, str]:
    temperature = f"{array.gamma_pdc:g} per °C of power-weighted module temperature above "
    bosa = "unknown" if balance_of_system(array) is None else "PVUSA's value for the mount"
    sources = {
        "ia": f"mean irradiance over {basis.irradiance:g} W/m²",
        "ta": f"{temperature}{basis.temp_module:g} °C" if has_temp else "unknown: no temp_module",
        "da": da,
        "sa": sa,
        "bosa": bosa if array.bosa is None else "the site file",
    }
    if basis.limit_w is not None:
        sources["limit"] = "expected power is capped at the inverter's limit"
    return sources


def _notes(site: Site | None, array: Array, basis: Basis | None, rows: Intervals) -> Iterator[str]:
    has_ac = not np.isnan(rows.ac_power).all()
    if basis is None:
        yield (
            "There is no PI: it needs the DC nameplate (--rating-stc-w, or rating_stc_w in the "
            "site file), or rating_ptc_w and ac_power."
        )
    elif array.rating_ptc_w and not has_ac:
        yield "rating_ptc_w is an AC rating and there is no ac_power, so the nameplate is used."
    if not array.rating_stc_w:
        yield "Yields and performance ratios need the DC nameplate, rating_stc_w."
    if not has_ac:
        yield "The final yield and the AC performance ratio need ac_power."
    if not array.area_m2:
        yield "Efficiencies need the modules' area, area_m2 in the site file."
    if site is None:
        yield "Without the site (--config), coverage counts nights and there is no capacity factor."
