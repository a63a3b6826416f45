"""Strings of single-diode modules in real weather, with faults planted by their physics.

A fault changes the light on a string, disconnects it, or moves the inverter's voltage. Current
follows from the I-V curve, and the truth is the energy that the same year gives without it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pvlib

from benchmarks.losses_simulator import GLASS, MODULE
from benchmarks.losses_weather import SITES, light_on_plane, module_temperature, wander, weather
from pvledger.config import Array, String

SERIES = 12
_VMP, _IMP = 30.2, 8.3
#: Hours of mean solar time.
SHADED_HOURS = {"shade_morning": (0, 10), "shade_noon": (11, 13), "shade_afternoon": (15, 24)}


@dataclass(frozen=True)
class Planted:
    """A fault, by the code that should be found, from one date to another (both included).

    ``size`` is the share of the nameplate that a derating inverter passes, the share of the right
    voltage that a mistracking one holds, or the share of light that shade or dirt takes at most.
    """

    code: str
    start: str
    end: str
    size: float = 1.0
    strings: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plant:
    """What to simulate. ``noise`` is each sensor's, and ``ageing`` the loss over the year."""

    place: str = "greensboro"
    array: Array = field(default_factory=lambda: Array(tilt=30, azimuth=180))
    minutes: int = 60
    strings: int = 4
    per_string: bool = False
    glass: str = "physical"
    dc_ac_ratio: float = 0.8
    noise: float = 0.01
    ageing: float = 0.007
    faults: tuple[Planted, ...] = ()
    seed: int = 0


def simulate(plant):
    """The measured frame, its site and array, and the DC kWh that the faults cost."""
    frame = _operate(plant)
    healthy = _operate(replace(plant, faults=())) if plant.faults else frame
    lost_kwh = (healthy["dc_power"] - frame["dc_power"]).sum() / 4000
    frame = frame.resample(f"{plant.minutes}min", closed="right", label="right").mean()
    rng = np.random.default_rng(plant.seed)
    for name in frame:
        error = plant.noise * wander(rng, len(frame), 0.5)
        if name.startswith("temp"):
            frame[name] += 100 * error
        else:
            frame[name] *= 1 + error * {"poa_global": 1, "wind_speed": 20}.get(name, 0.4)
    # A sensor and the cells see the day's spectrum differently.
    by_day = np.repeat(wander(rng, 365, 0.6), len(frame) // 365)
    frame["poa_global"] *= 1 + plant.noise / 2 * by_day
    places = (
        String(f"s{n}", imp_stc_a=_IMP, x=4.0 * (n % 4), y=3.0 * (n // 4))
        for n in range(plant.strings)
    )
    array = replace(
        plant.array,
        rating_stc_w=_rating(plant),
        gamma_pdc=-0.0042,
        vmp_stc_v=SERIES * _VMP,
        imp_stc_a=plant.strings * _IMP,
        string=tuple(places) if plant.per_string else (),
    )
    return frame, SITES[plant.place], array, lost_kwh


def _rating(plant):
    return plant.strings * SERIES * _VMP * _IMP


def _operate(plant):
    year = weather(plant.place, 15)
    light = light_on_plane(year, plant.array, "perez")
    temp = module_temperature(year, light["poa_global"], "faiman")
    lit = (light["poa_global"] > 1).to_numpy()
    middles = (year.index - pd.Timedelta(minutes=7.5)).tz_localize(None)[lit]
    absorbed, connected = _strings(plant, light[lit], middles)
    cells = (temp + 0.003 * light["poa_global"]).to_numpy()[lit]
    circuit = pvlib.pvsystem.calcparams_desoto(absorbed, cells, **MODULE)

    def currents(volts):
        return pvlib.pvsystem.i_from_v(volts, *circuit).clip(0) * connected

    average = pvlib.pvsystem.calcparams_desoto(absorbed.mean(axis=0), cells, **MODULE)
    volts = pvlib.pvsystem.max_power_point(*average, method="newton")["v_mp"]
    rated_dc = _rating(plant) / plant.dc_ac_ratio / 0.96
    limit = np.full(len(volts), rated_dc)
    for fault in plant.faults:
        during = _during(fault, middles)
        if fault.code == "mistracking":
            volts = np.where(during, volts * fault.size, volts)
        elif fault.code in ("derating", "outage"):
            limit[during] = _rating(plant) * fault.size * (fault.code == "derating")
    volts = _raised_to_shed(volts, lambda v: SERIES * v * currents(v).sum(axis=0) > limit)
    amps = currents(volts) * (limit > 0)
    dc = SERIES * volts * amps.sum(axis=0)
    electrical = {
        "dc_voltage": SERIES * volts,
        "dc_current": amps.sum(axis=0),
        "dc_power": dc,
        "ac_power": pvlib.inverter.pvwatts(dc, rated_dc),
        **{f"dc_current:s{n}": own for n, own in enumerate(amps) if plant.per_string},
    }
    frame = pd.DataFrame(electrical, year.index[lit]).reindex(year.index, fill_value=0.0)
    frame = frame.assign(poa_global=light["poa_global"], temp_module=temp)
    return frame.join(year[["temp_air", "wind_speed"]])


def _strings(plant, light, middles):
    """The light that each string absorbs, and whether it is connected."""
    shape = plant.strings, len(middles)
    beam = np.ones(shape) * (light["poa_direct"] * GLASS[plant.glass](light["aoi"])).to_numpy()
    clean = np.ones(shape) * 0.98 * (1 - plant.ageing * middles.day_of_year.to_numpy() / 365)
    connected = np.ones(shape, dtype=bool)
    site = SITES[plant.place]
    hour = middles.hour + middles.minute / 60 + site.longitude / 15
    hour -= site.tz.utcoffset(None).total_seconds() / 3600
    for fault in plant.faults:
        during = _during(fault, middles)
        for n in fault.strings or range(plant.strings):
            if fault.code in SHADED_HOURS:
                first, last = SHADED_HOURS[fault.code]
                beam[n, during & (hour > first) & (hour < last)] *= 1 - fault.size
            elif fault.code == "lost_string":
                connected[n, during] = False
            elif fault.code == "soiling":
                clean[n, during] *= np.linspace(1, 1 - fault.size, during.sum())
    return ((beam + 0.96 * light["poa_diffuse"].to_numpy()) * clean).clip(0.1), connected


def _during(fault, middles):
    dates = middles.normalize()
    return (dates >= fault.start) & (dates <= fault.end)


def _raised_to_shed(volts, too_much):
    """The voltage, raised towards open circuit wherever the inverter cannot take the power."""
    over = too_much(volts)
    if not over.any():
        return volts
    low, high = volts, volts * 1.5
    for _ in range(11):
        middle = (low + high) / 2
        still = too_much(middle)
        low, high = np.where(still, middle, low), np.where(still, high, middle)
    return np.where(over, high, volts)
