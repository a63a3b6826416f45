"""The period summary of the PVUSA project's 1995 technical report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from pvledger.config import Array
from pvledger.maintenance import Category, Maintenance
from pvledger_analysis.frame import Floats
from pvledger_analysis.performance.intervals import Intervals, ratio, total, weighted_mean


@dataclass(frozen=True)
class Extremes:
    """The lowest, the mean and the highest of a channel's interval means."""

    min: float
    mean: float
    max: float


@dataclass(frozen=True)
class Work:
    """The maintenance of one category: its items, their labour and their cost."""

    count: int
    hours: float
    cost: float


@dataclass(frozen=True)
class Summary:
    """What was measured over a period. NaN is unknown.

    ``recovered_kwh`` is AC energy that only the counter saw, and is in no other figure.
    Efficiencies are energy over module area and the insolation while the inverter ran, whose
    share of the insolation is the capture. ``temp_module_weighted`` (°C) is weighted by power.
    """

    ac_energy_kwh: float
    dc_energy_kwh: float
    recovered_kwh: float
    insolation_kwh_m2: float
    scheduled_outage_insolation_kwh_m2: float
    insolation_capture_percent: float
    dc_efficiency_percent: float
    ac_efficiency_percent: float
    capacity_factor_percent: float
    peak_power_w: float
    temp_module_weighted: float
    weather: Mapping[str, Extremes]
    maintenance: Mapping[str, Work]


def summarise(rows: Intervals, array: Array, hours: float, log: Sequence[Maintenance]) -> Summary:
    """Sum a period of which the rows cover ``hours``. AC power is used if present, else DC."""
    has_ac = not np.isnan(rows.ac_power).all()
    power = rows.ac_power if has_ac else rows.dc_power
    paired = rows.paired(power)
    rating = (has_ac and array.rating_ptc_w) or array.rating_stc_w or math.nan
    weather = {
        "irradiance": rows.irradiance,
        "temp_air": rows.temp_air,
        "temp_module": rows.temp_module,
        "wind_speed": rows.wind_speed,
    }
    captured = rows.integral(rows.irradiance * (power > 0), paired)
    return Summary(
        ac_energy_kwh=total(rows.ac_energy) / 1000,
        dc_energy_kwh=total(rows.dc_energy) / 1000,
        recovered_kwh=float(np.nansum(rows.recovered)) / 1000,
        insolation_kwh_m2=rows.integral(rows.irradiance) / 1000,
        scheduled_outage_insolation_kwh_m2=rows.integral(rows.irradiance * rows.scheduled) / 1000,
        insolation_capture_percent=100 * ratio(captured, rows.integral(rows.irradiance, paired)),
        dc_efficiency_percent=_efficiency(rows, rows.dc_power, array),
        ac_efficiency_percent=_efficiency(rows, rows.ac_power, array),
        capacity_factor_percent=100 * ratio(rows.integral(power, paired), rating * hours),
        peak_power_w=float(np.fmax.reduce(power, initial=math.nan)),
        temp_module_weighted=weighted_mean(rows.temp_module, power * rows.hours),
        weather={
            name: _extremes(column, rows.hours)
            for name, column in weather.items()
            if not np.isnan(column).all()
        },
        maintenance={name: _work(log, name) for name in get_args(Category)},
    )


def _efficiency(rows: Intervals, power: Floats, array: Array) -> float:
    running = rows.paired(power) & (power > 0)
    received = rows.integral(rows.irradiance, running) * (array.area_m2 or math.nan)
    return 100 * ratio(rows.integral(power, running), received)


def _extremes(column: Floats, hours: Floats) -> Extremes:
    return Extremes(
        float(np.nanmin(column)), weighted_mean(column, hours), float(np.nanmax(column))
    )


def _work(log: Sequence[Maintenance], category: str) -> Work:
    items = [item for item in log if item.category == category]
    return Work(len(items), sum(item.hours for item in items), sum(item.cost for item in items))
