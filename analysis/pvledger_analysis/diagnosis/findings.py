"""Faults across the array and its strings, put into words."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from pvledger_analysis.diagnosis.baseline import Baseline
from pvledger_analysis.diagnosis.circuits import Circuit
from pvledger_analysis.diagnosis.faults import circuit_faults, outage_faults
from pvledger_analysis.diagnosis.spells import Code, Fault
from pvledger_analysis.frame import midpoints
from pvledger_analysis.losses import shade
from pvledger_analysis.losses.daylight import Daylight

_VOLTAGE_CODES = ("derating", "mistracking")


@dataclass(frozen=True)
class Finding:
    """A fault from the local date ``start`` to ``end``, both included, in plain words.

    ``string`` is None for the array as a whole. ``lost_kwh`` is DC energy where that is measured,
    and NaN if it cannot be told.
    """

    code: Code
    message: str
    start: date
    end: date
    lost_kwh: float
    string: str | None


def find_faults(base: Baseline, whole: Circuit, strings: Sequence[Circuit]) -> list[Fault]:
    """The faults in order of their start, each laid at the smallest circuit that explains it."""
    excused = np.zeros(len(base.rows), dtype=bool)
    general = circuit_faults(base, whole, excused)
    off_voltage = excused.copy()
    for fault in general:
        off_voltage[fault.rows] |= fault.code in _VOLTAGE_CODES
    peers = _usual_current(base, strings)
    in_parallel = _up_to_the_limit(base, [string for string in strings if string.voltage is None])
    local = []
    for string in strings:
        if string.voltage is None:
            local += circuit_faults(in_parallel, string, off_voltage, peers)
        else:
            local += circuit_faults(base, string, excused, peers)
    faults = outage_faults(base)
    for fault in general:
        same = [other for other in local if _alike(fault, other)]
        everywhere = len({other.string for other in same}) == len(strings) > 1
        if everywhere and not fault.code.startswith("shade"):
            local = [other for other in local if not _alike(fault, other)]
        elif same:
            continue
        faults.append(fault)
    return sorted(faults + local, key=lambda fault: fault.rows[0])


def in_words(rows: Daylight, fault: Fault, has_voltage: bool) -> Finding:
    """A fault as a finding."""
    middles = midpoints(rows.frame.iloc[fault.rows][["seconds"]])
    start, end = middles[0].date(), middles[-1].date()
    lost_kwh = max(float(fault.lost_w @ rows.hours[fault.rows]) / 1000, 0.0)
    subject = "The array" if fault.string is None else f"String {fault.string}"
    if fault.code.startswith("shade"):
        clock = np.asarray(middles.hour + middles.minute / 60)
        sign = _shade_words(fault, clock, sorted(set(middles.month)), has_voltage)
    else:
        sign = _sign_words(rows, fault)
    if _could_be_snow(rows, fault):
        sign += " It was freezing, so snow is possible."
    dates = f"On {start}" if start == end else f"From {start} to {end}"
    cost = f"cost {lost_kwh:,.{0 if lost_kwh >= 10 else 1}f} kWh"
    ending = f"{dates} this {cost if np.isfinite(lost_kwh) else 'cost an unknown amount'}."
    return Finding(fault.code, f"{subject} {sign} {ending}", start, end, lost_kwh, fault.string)


def _could_be_snow(rows: Daylight, fault: Fault) -> bool:
    freezing = np.fmin(rows["temp_air"], rows["temp_module"])[fault.rows] < 2
    days = int(np.ptp(rows.day[fault.rows]))
    return days < 45 and bool(freezing.mean() > 0.3)


def _sign_words(rows: Daylight, fault: Fault) -> str:
    size = f"{min(fault.size, 1):.0%}"
    if fault.code == "lost_string" and fault.string and fault.size > 0.95:
        return "gave no current while the rest ran: a lost string. Check its fuse."
    return {
        "outage": f"gave nothing in daylight for {rows.hours[fault.rows].sum():,.0f} h.",
        "derating": f"ran {size} above its usual voltage while its yield was low: the inverter "
        "is derating. Check its fans and cooling.",
        "mistracking": f"ran {size} below its proper voltage: the inverter is mistracking.",
        "lost_string": f"was {size} short of current at all hours and in all weather: "
        f"a lost string, or sudden dirt.",
        "soiling": f"sank gradually to {size} short of current, at all hours and in all weather: "
        "dirt, or fast ageing.",
    }[fault.code]


def _shade_words(fault: Fault, clock: np.ndarray, months: list[int], has_voltage: bool) -> str:
    period = fault.code.removeprefix("shade_")
    first, last = np.quantile(clock, [0.03, 0.97], weights=fault.lost_w, method="inverted_cdf")
    season = ""
    if len(months) < 10:
        season = f" in {', '.join(calendar.month_abbr[month] for month in months)}"
    doubt = ""
    if period == "noon" and not has_voltage:
        doubt = " Without dc_voltage, a derating inverter looks the same."
    return (
        f"has {period} shade: on sunny days{season} it is {fault.size:.0%} short between about "
        f"{int(first):02d}:00 and {int(last) + 1:02d}:00.{doubt}"
    )


def _usual_current(base: Baseline, strings: Sequence[Circuit]) -> float | None:
    """The middling string's A at 1000 W/m²."""
    bright = base.judged & (base.rows.poa > 200)
    ratios = [(s.current / base.current_shape)[bright] for s in strings if s.current is not None]
    usual = [np.nanmedian(ratio) for ratio in ratios if np.isfinite(ratio).any()]
    return float(np.quantile(usual, 0.5, method="higher")) if usual else None


def _up_to_the_limit(base: Baseline, strings: Sequence[Circuit]) -> Baseline:
    """The baseline for strings in parallel, which can be judged near the inverter's limit too.

    Clipping holds them all back by one share, which the better of them show.
    """
    near = base.free & ~base.judged
    if not near.any():
        return base
    shares = []
    for string in strings:
        ratio = string.level(base.power_shape, base.current_shape)
        usable = base.judged & (ratio > 0)
        day_level = shade.day_levels(base.rows, ratio, usable, np.zeros_like(usable), 0.02)
        if usable.any():
            shares.append(np.nan_to_num(ratio / shade.steady_level(base.rows, day_level))[near])
    if len(shares) < 2:
        return base
    passed = np.ones(len(base.rows))
    passed[near] = np.quantile(shares, 0.6, axis=0, method="higher").clip(0.5, 1)
    power, current = base.power_shape * passed, base.current_shape * passed
    return replace(base, judged=base.free, power_shape=power, current_shape=current)


def _alike(fault: Fault, other: Fault) -> bool:
    overlap = fault.rows[0] <= other.rows[-1] and other.rows[0] <= fault.rows[-1]
    all_hours = {fault.code, other.code} == {"lost_string", "soiling"}
    return bool(overlap) and (fault.code == other.code or all_hours)
