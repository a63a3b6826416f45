"""The PI's factors over a period (Townsend, Whitaker, Farmer and Wenger, 1994)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time

import numpy as np
import pandas as pd

from pvledger.config import Array, Site
from pvledger.errors import UserError
from pvledger.maintenance import Maintenance
from pvledger.performance import (
    Basis,
    balance_of_system,
    bounded_da,
    expected_power,
    live_factors,
    temperature_adjustment,
)
from pvledger.times import YEAR_SECONDS
from pvledger_analysis.degradation import soiling_by_month
from pvledger_analysis.frame import Floats, ends, unix_seconds
from pvledger_analysis.performance.intervals import Intervals, weighted_mean
from pvledger_analysis.screening import month_rows

Soiling = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Expectation:
    """What an array should give: its basis, DA and SA for each row, and BOSA."""

    basis: Basis
    array: Array
    rows: Intervals
    da: Floats
    sa: Floats

    def index(self, chosen: slice) -> tuple[float | None, dict[str, float]]:
        """The PI (%) of these rows and its factors, or None and no factors without sunlight.

        Rows with no irradiance or no power, and scheduled outages, are in neither sum.
        """
        rows = self.rows[chosen]
        power = rows.powers[self.basis.channel]
        hours = rows.hours * (rows.paired(power) & ~rows.scheduled)
        sunlight = rows.irradiance * hours
        if not np.nansum(sunlight) > 0:
            return None, {}
        temp = weighted_mean(rows.temp_module, power * hours)
        if math.isnan(temp):  # no output to weight by
            temp = weighted_mean(rows.temp_module, sunlight)
        factors = {
            "ia": weighted_mean(rows.irradiance, hours) / self.basis.irradiance,
            "ta": 1.0 if math.isnan(temp) else temperature_adjustment(self.basis, self.array, temp),
            "da": weighted_mean(self.da[chosen], sunlight),
            "sa": weighted_mean(self.sa[chosen], sunlight),
            "bosa": balance_of_system(self.array) or 1.0,
        }
        if self.basis.limit_w is not None:
            factors["limit"] = self._within_limit(rows, hours, temp, factors)
        expected = self.basis.rating_w * math.prod(factors.values())
        return 100 * weighted_mean(power, hours) / expected, factors

    def _within_limit(
        self, rows: Intervals, hours: Floats, temp: float, period: Mapping[str, float]
    ) -> float:
        """The share of the expected energy that the inverter's limit lets through."""
        usual = self.basis.temp_module if math.isnan(temp) else temp
        temps = np.nan_to_num(rows.temp_module, nan=usual)
        factors = live_factors(self.basis, self.array, rows.irradiance, temps, period["da"])
        factors["sa"] = period["sa"]
        unlimited = expected_power(replace(self.basis, limit_w=None), factors)
        capped = expected_power(self.basis, factors)
        return weighted_mean(capped, hours) / weighted_mean(unlimited, hours)


def degradation_adjustment(
    frame: pd.DataFrame, array: Array, da: float | None, rate: float | None
) -> tuple[Floats, str]:
    """Each row's DA, and where it came from."""
    if da is not None:
        return np.full(len(frame), _checked("DA", da)), "given"
    if array.da_from_hub and rate is not None:
        times = unix_seconds(ends(frame))
        start = array.commissioned and datetime.combine(array.commissioned, time(), UTC).timestamp()
        days, each = np.unique((times - (start or times[0])) // 86400, return_inverse=True)
        daily = np.array([bounded_da(rate, day * 86400 / YEAR_SECONDS) for day in days])
        return daily[each], f"the fitted {rate:+.2f} %/yr, bounded so as not to absorb a fault"
    if array.da == 1:
        return np.ones(len(frame)), "no fitted trend yet" if array.da_from_hub else "unknown"
    return np.full(len(frame), array.da), "the site file"


def soiling_adjustment(
    frame: pd.DataFrame, site: Site | None, array: Array, log: Sequence[Maintenance], sa: Soiling
) -> tuple[Floats, str]:
    """Each row's SA, and where it came from. A month without an SA has 1."""
    source = "given"
    if sa is None and array.sa is not None:
        sa, source = array.sa, "the site file"
    elif sa is None:
        sa = soiling_by_month(frame, site, array, maintenance=log)
        source = "soiling seen in the data" if sa else "no soiling is seen in the data"
    if not isinstance(sa, Mapping):
        return np.full(len(frame), _checked("SA", sa)), source
    each = np.ones(len(frame))
    for month, rows in month_rows(frame).items():
        each[rows] = _checked("SA", sa.get(month, 1.0))
    return each, source


def _checked(name: str, factor: float) -> float:
    if not 0 < factor <= 1.2:
        raise UserError(f"{name} is {factor:g}, but must be a fraction such as 0.97.")
    return factor
