"""Outage and clipping, which are taken out before any curve is fitted."""

import numpy as np

from pvledger.rating import power_equation
from pvledger_analysis.frame import Floats, Mask, flagged
from pvledger_analysis.losses.daylight import Daylight

_MUST_RUN = 100  # W/m² at which no output is abnormal, as for the red light
_NEAR_LIMIT = 0.96  # an interval's mean is below the limit when only part of it was clipped


def unit_output(rows: Daylight) -> Floats:
    """Output per W of rating that irradiance and module temperature (where known) account for."""
    temp = np.nan_to_num(rows["temp_module"], nan=25) if rows.has("temp_module") else 25
    at_1000 = 1 / power_equation(1.0, rows.poa, temp, rows.array.gamma_pdc)
    return np.asarray(at_1000 * 1000 / rows.array.rating_irradiance)


def outages(rows: Daylight) -> Mask:
    """Rows measured to give nothing, in a spell that reaches 100 W/m². Missing is not nothing."""
    power, ac = rows[rows.power], rows["ac_power"]
    possible = rows.poa * np.quantile((power / rows.poa)[(rows.poa > 50) & (power > 0)], 0.9)
    dead = (power < 0.02 * possible) & ~(ac > 0.1 * possible)
    idle = dead | (ac <= 0)
    spell = np.cumsum(np.diff(idle, prepend=False))
    should_run = (rows.poa >= _MUST_RUN) & (dead | ~(power < 0.5 * possible))
    return np.asarray(idle & (np.bincount(spell, should_run)[spell] > 0))


def ac_power(rows: Daylight) -> Floats:
    """AC power in W: as measured, or else DC power at the site file's inverter efficiency."""
    if rows.power == "ac_power" or rows.has("ac_power"):
        return rows["ac_power"]
    return rows[rows.power] * rows.array.inverter_efficiency


def observed_limit(rows: Daylight, running: Mask) -> float | None:
    """The AC power in W at which the data show a flat top, if they do."""
    ac = ac_power(rows)
    usable = running & ~rows.filled & (ac > 0)
    return _flat_top(ac[usable], unit_output(rows)[usable])


def held_back(rows: Daylight, limit: float | None) -> Mask:
    """The rows that are at an AC ``limit`` in W, or flagged as clipped or curtailed."""
    held = flagged(rows.frame, ["clipped", "curtailed"])
    return held | (ac_power(rows) >= _NEAR_LIMIT * limit) if limit else held


def _flat_top(power: Floats, potential: Floats) -> float | None:
    """The level at which power stops following its potential, if it does."""
    if len(power) < 40:
        return None
    top = float(np.median(np.sort(power)[-max(len(power) // 200, 5) :]))
    slope = (power > 0.6 * top) & (power < 0.9 * top)
    if slope.sum() < 5:
        return None
    expected = potential * np.quantile(power[slope] / potential[slope], 0.6)
    beyond = expected > 1.03 * top
    if beyond.sum() < max(5, len(power) // 1000):
        return None
    level = float(np.quantile(power[beyond], 0.6))
    on_top = beyond & (power > 0.94 * level)
    if level < 0.94 * top or on_top.sum() < 0.35 * beyond.sum() or not np.ptp(expected[on_top]):
        return None
    rise = np.polyfit(expected[on_top], power[on_top], 1)[0]
    return level if rise < 0.25 else None
