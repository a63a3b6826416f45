"""Ransome's signs of a fault, read from one circuit's voltage and current."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pvledger_analysis.diagnosis import levels, models
from pvledger_analysis.diagnosis.baseline import Baseline
from pvledger_analysis.diagnosis.circuits import Circuit
from pvledger_analysis.frame import Floats, Mask
from pvledger_analysis.losses import groups, shade
from pvledger_analysis.losses.daylight import Daylight
from pvledger_analysis.losses.groups import Groups
from pvledger_analysis.losses.response import steady_level

Code = Literal[
    "outage",
    "derating",
    "mistracking",
    "lost_string",
    "soiling",
    "shade_morning",
    "shade_noon",
    "shade_afternoon",
]

_DIM = 100  # W/m² below which inverters hunt and sensors disagree, so that nothing is judged
_GAP_DAYS = 14
_LEAST_SHADE = 0.02  # of a day's light, on three days, for shade to be worth a finding
_FAR_BELOW_NAMEPLATE = {"current": 0.8, "voltage": 0.88}


@dataclass(frozen=True)
class Fault:
    """A spell of one fault: its rows, the W that each lost, and its size as a share.

    The size is how far voltage (for derating and mistracking) or current is from normal.
    """

    code: Code
    string: str | None
    rows: Groups
    lost_w: Floats
    size: float


def outage_faults(base: Baseline) -> list[Fault]:
    """Spells without output, of an hour or more in all; stops on successive days are one spell."""
    rows, lost = base.rows, base.recoverable(base.watts)
    spells = _spells(rows, base.outage, gap_days=1)
    long = (spell for spell in spells if rows.hours[spell] @ (rows.poa[spell] >= _DIM) >= 1)
    return [Fault("outage", None, spell, lost[spell], 1.0) for spell in long]


def circuit_faults(
    base: Baseline, circuit: Circuit, excused: Mask, peer_current: float | None = None
) -> list[Fault]:
    """Every fault of a circuit outside the ``excused`` rows.

    ``peer_current`` is the other strings' usual A at 1000 W/m², by which a string is known to be
    dead although it never ran and has no nameplate.
    """
    rows = base.rows
    usable = base.judged & ~excused & np.isfinite(circuit.power)
    offset, spells = _voltage_spells(base, circuit, usable)
    for _, spell in spells:
        usable[spell] = False

    # Power stands in for current where that is not measured.
    ratio = by_power = circuit.power / base.power_shape
    if circuit.current is not None:
        ratio = circuit.current / base.current_shape
        usable &= np.isfinite(ratio)
    day_level, shaded, deficit = _trace(base, ratio, usable, _blind(rows, circuit))
    watts = base.power_shape * _watts_per_level(base, by_power, ratio, usable & ~shaded)
    level = np.where(day_level[rows.day] <= 0, 0, steady_level(rows, day_level))
    lost = base.recoverable(level * watts - circuit.power)

    def fault(code: Code, spell: Groups, lost: Floats, size: Floats) -> Fault:
        typical = np.average(np.nan_to_num(size[spell]), weights=rows.insolation[spell])
        return Fault(code, circuit.string, spell, lost[spell], float(abs(typical)))

    faults = [fault(code, spell, lost, offset) for code, spell in spells]
    faults += [fault(c, spell, lost, deficit) for c, spell in _shade(base, shaded, deficit, lost)]
    ran = ~base.outage & ~base.scheduled & np.isfinite(circuit.power)
    for code, low in _low_spells(rows, circuit, day_level, peer_current):
        healthy = np.full(rows.n_days, np.nan)
        healthy[low.days] = low.healthy
        healthy = healthy[rows.day]
        level_now = groups.bridge(day_level, 0.0)[rows.day]
        short = base.recoverable((healthy - level_now) * watts)
        spell = np.flatnonzero(ran & np.isfinite(healthy))
        faults.append(fault(code, spell, short, 1 - level_now / healthy))
    return faults + _always_mistracking(base, circuit, usable & ~shaded)


def _blind(rows: Daylight, circuit: Circuit) -> bool:
    """Whether heat moves the circuit's output by an amount that cannot be allowed for."""
    return circuit.current is None and not rows.has("temp_module")


def _trace(base: Baseline, ratio: Floats, usable: Mask, blind: bool) -> tuple[Floats, Mask, Floats]:
    """Each day's level of ``ratio``, the rows in shade, and each row's share short of its day."""
    rows = base.rows
    noise = shade.row_noise(rows, ratio, usable)
    margin = max(0.15 if blind else 0.07, 2 * noise) + _dawn_doubt(rows)
    shaded = np.zeros(len(rows), dtype=bool)
    for _ in range(2):
        day_level = shade.day_levels(rows, ratio, usable, shaded, noise)
        level = steady_level(rows, day_level)
        deficit = 1 - ratio / level
        alive = (level > 0.1 * level.max()) & ~(day_level[rows.day] <= 0)
        shaded = shade.shaded_rows(base.cells, deficit, usable & alive & (rows.poa > 50), margin)
    light = groups.total(rows.day, rows.insolation * usable, rows.n_days)
    return np.where(light > 0.3, day_level, np.nan), shaded & usable & alive, deficit


def _dawn_doubt(rows: Daylight) -> Floats:
    """The share by which the model may be wrong in a slanting beam or in dim light."""
    if rows.sky is None:
        return 0.08 + 0.5 * (1 - rows.poa / 400).clip(0)
    return 0.3 * (1 - rows.sky.cos_aoi / 0.45).clip(0)


def _watts_per_level(base: Baseline, by_power: Floats, ratio: Floats, clean: Mask) -> float:
    """The circuit's healthy voltage, in effect; for a string that never ran, the array's."""
    rows = base.rows
    clean = clean & (rows.poa > _DIM) & (ratio > 0) & (by_power > 0)
    if clean.any():
        return float(np.median(by_power[clean] / ratio[clean]))
    volts = (rows["dc_voltage"] * base.current_shape / base.power_shape)[base.judged]
    return float(np.nanmedian(volts)) if np.isfinite(volts).any() else np.nan


def _voltage_spells(
    base: Baseline, circuit: Circuit, usable: Mask
) -> tuple[Floats, list[tuple[Code, Groups]]]:
    """Each row's voltage as a share above its model, and the spells in which it is wrong."""
    rows = base.rows
    unknown = np.full(len(rows), np.nan)
    if circuit.voltage is None:
        return unknown, []
    ratio = circuit.power / base.power_shape
    noise = shade.row_noise(rows, ratio, usable)
    day_level = shade.day_levels(rows, ratio, usable, np.zeros_like(usable), noise)
    for spell in levels.sudden_falls(day_level, 0.04):
        day_level[spell.days] = spell.healthy
    short = 1 - ratio / steady_level(rows, day_level)
    least = max(0.04, 2.5 * noise)

    lit = usable & (rows.poa > _DIM) & (short < 0.97)
    terms = models.voltage_terms(rows.frame)
    if not rows.has("temp_module"):
        terms = {**terms, "B": rows.poa / 1000, "C": rows["temp_air"]}
    fitted = models.fit(terms, circuit.voltage, lit & (np.abs(short) < least))
    if fitted is None:
        return unknown, []
    offset = circuit.voltage / fitted(terms) - 1
    band = max(0.03, fitted.band / float(np.nanmedian(circuit.voltage[lit])))
    high = (offset > 0.75 * band) & (short > least)
    # Shade lowers the voltage too, but by less than it lowers the current.
    low = (offset < -band - 0.01) & (short < -1.7 * offset)
    signs: dict[Code, Mask] = {"derating": lit & high, "mistracking": lit & low}
    return offset, [(code, s) for code, sign in signs.items() for s in _persistent(rows, sign)]


def _persistent(rows: Daylight, sign: Mask) -> Iterator[Groups]:
    """Spells of a sign, less stray rows. One day of each must show it for two hours."""
    run = np.cumsum(np.diff(sign, prepend=False) | (np.diff(rows.day, prepend=0) > 0))
    hours = groups.total(rows.day, rows.hours * sign, rows.n_days)
    lasting = sign & (np.bincount(run)[run] >= 2) & (hours[rows.day] >= 1)
    for spell in _spells(rows, lasting, _GAP_DAYS):
        if hours[rows.day[spell]].max() >= 2:
            first, last = rows.day[spell[[0, -1]]]
            yield np.flatnonzero(sign & (rows.day >= first) & (rows.day <= last))


def _always_mistracking(base: Baseline, circuit: Circuit, clean: Mask) -> list[Fault]:
    """A voltage that is far below the nameplate's throughout, and so looks normal to its model."""
    rows = base.rows
    if circuit.voltage is None or not circuit.vmp_stc_v or not rows.has("temp_module"):
        return []
    bright = clean & (rows.poa > 400) & (circuit.voltage > 0)
    at_25 = circuit.voltage / (1 + rows.array.gamma_pdc * (rows["temp_module"] - 25))
    if not bright.any():
        return []
    share = float(np.median(at_25[bright])) / circuit.vmp_stc_v
    if share >= _FAR_BELOW_NAMEPLATE["voltage"]:
        return []
    spell = np.flatnonzero(clean)
    lost = (rows.array.rating_stc_w or np.nan) * base.power_shape - circuit.power
    return [Fault("mistracking", circuit.string, spell, lost[spell], 1 - share)]


def _low_spells(
    rows: Daylight, circuit: Circuit, day_level: Floats, peer_current: float | None
) -> list[tuple[Code, levels.Spell]]:
    """Spells in which the circuit is low at all hours."""
    if not np.isfinite(day_level).any():
        return []
    best = float(np.nanquantile(day_level, 0.95))
    if circuit.current is not None:
        rated = circuit.imp_stc_a or peer_current or 0
        if best < rated * (_FAR_BELOW_NAMEPLATE["current"] if circuit.imp_stc_a else 0.25):
            return [("lost_string", levels.Spell(0, rows.n_days - 1, np.full(rows.n_days, rated)))]
    blind = _blind(rows, circuit)
    sudden = levels.sudden_falls(day_level, 0.12 if blind else 0.045 if rows.sky else 0.07)
    spells: list[tuple[Code, levels.Spell]] = [("lost_string", spell) for spell in sudden]
    if rows.sky and not blind:
        rest = day_level.copy()
        for spell in sudden:
            rest[spell.days] = np.nan
        spells += [("soiling", spell) for spell in levels.gradual_falls(rest)]
    return spells


def _shade(
    base: Baseline, shaded: Mask, deficit: Floats, lost: Floats
) -> Iterator[tuple[Code, Groups]]:
    """Spells of shade by time of day. Shade that returns each year is one spell."""
    rows, cells = base.rows, base.cells
    dark = shaded & (deficit > 0.05) & (lost > 0)
    grid = cells.total(shaded) > 0
    run = np.cumsum(np.diff(grid, prepend=False, axis=1)).reshape(-1)[cells.index]
    weights = np.where(dark, lost, 0)
    size = int(run.max()) + 1
    centre = groups.mean(run, rows.solar_hour, weights, size)[run]
    later = groups.mean(run, 1.0 * (rows.solar_hour > 12), weights, size)[run]
    noon = (np.abs(centre - 12) < 0.6) | (np.abs(later - 0.5) < 0.35)
    times: dict[Code, Mask] = {
        "shade_morning": ~noon & (centre < 12),
        "shade_noon": noon,
        "shade_afternoon": ~noon & (centre > 12),
    }
    daily = groups.total(rows.day, rows.insolation, rows.n_days)
    for code, when in times.items():
        for spell in _spells(rows, dark & when, gap_days=366):
            day = rows.day[spell]
            blocked = groups.total(day, (deficit * rows.insolation)[spell], rows.n_days)
            least = np.maximum(_LEAST_SHADE * daily, 0.15 * np.quantile(blocked[day], 0.8))
            clear = np.flatnonzero(blocked > least.clip(0.03))
            if len(clear) >= 3:
                yield code, spell[(day >= clear[0]) & (day <= clear[-1])]


def _spells(rows: Daylight, mask: Mask, gap_days: int) -> list[Groups]:
    """The rows of a mask, parted wherever more than ``gap_days`` pass without one."""
    found = np.flatnonzero(mask)
    breaks = np.flatnonzero(np.diff(rows.day[found]) > gap_days) + 1
    return np.split(found, breaks) if len(found) else []
