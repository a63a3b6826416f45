"""A year of an array with planted losses, built from pvlib's physics and real weather.

The light passes through shade, glass, a flat loss, the cells, heat and an inverter in turn, and
the truth is what each step takes. No formula of the SV method is used to make the data.
"""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import brentq

from benchmarks.losses_weather import SITES, light_on_plane, module_temperature, wander, weather
from pvledger.config import Array

RATING_W = 5000.0
GLASS = {
    "physical": pvlib.iam.physical,
    "coated": partial(pvlib.iam.physical, n_ar=1.29),
    "ashrae": partial(pvlib.iam.ashrae, b=0.06),
    "martin_ruiz": partial(pvlib.iam.martin_ruiz, a_r=0.18),
}
#: A 60-cell module as pvlib.pvsystem.calcparams_desoto takes it: 250 W, 30.2 V, 8.3 A.
MODULE = {
    "alpha_sc": 0.0036,
    "a_ref": 1.55,
    "I_L_ref": 8.88,
    "I_o_ref": 3e-10,
    "R_sh_ref": 240.0,
    "R_s": 0.3,
}


@dataclass(frozen=True)
class Case:
    """What to simulate. Losses are shares; ``shade`` is of the year's irradiation.

    ``shade_kind`` is ``horizon`` (all round), ``east`` or ``west`` (a wall), or ``morning``,
    ``noon`` or ``afternoon`` (fixed hours). ``flat_first`` books the flat loss before the optical
    ones. ``mismatch`` strikes random ``hours`` or ``days``. ``native`` runs hourly data at one sun
    position an hour instead of averaging quarter hours. A ``glass`` of None reflects no more than
    the sensor does.
    """

    place: str = "greensboro"
    array: Array = field(default_factory=lambda: Array(tilt=30, azimuth=180))
    minutes: int = 60
    native: bool = False
    transposition: str = "perez"
    glass: str | None = "physical"
    diffuse_reflects: bool = True
    cells: str = "linear"
    heat: str = "faiman"
    shade: float = 0.0
    shade_kind: str = "horizon"
    shades_diffuse: bool = False
    flat: float = 0.04
    flat_first: bool = False
    mismatch: str | None = None
    outage_days: int = 0
    dc_ac_ratio: float = 0.8
    limit_stated: bool = False
    clips_dc: bool = True
    noise: float = 0.005
    seed: int = 0


def simulate(case):
    """The measured frame, its site and array, and the true losses in % of ideal energy."""
    rng = np.random.default_rng(case.seed)
    year = weather(case.place, case.minutes if case.native else 15)
    light = light_on_plane(year, case.array, case.transposition)
    poa = light["poa_global"]
    temp = module_temperature(year, poa, case.heat)

    beam_passes, diffuse_passes = _shade(case, year, light)
    beam, diffuse = light["poa_direct"] * beam_passes, light["poa_diffuse"] * diffuse_passes
    absorbed = beam + diffuse
    if case.glass:
        absorbed = beam * GLASS[case.glass](light["aoi"]) + diffuse * _diffuse_passes_glass(case)
    watts, kept = RATING_W / 1000, 1 - case.flat
    tracked = _tracking(case, year.index, rng)
    cool, hot = (RATING_W * kept * tracked * _cells(case, absorbed, t) for t in (25.0, temp))
    dc, ac, unlimited = _inverter(case, hot)
    booked = watts * (kept if case.flat_first else 1)
    losses = {
        "shading": booked * (poa - beam - diffuse),
        "incidence": booked * (beam + diffuse - absorbed),
        "other": watts * case.flat * (poa if case.flat_first else absorbed),
        "mismatch": watts * kept * absorbed - cool,
        "temperature": cool - hot,
        "inverter": hot - unlimited,
        "clipping": unlimited - ac,
    }
    running = _running(case, year.index, rng)
    truth = {name: loss[running].sum() for name, loss in losses.items()}
    truth |= {"outage": watts * poa[~running].sum(), "performance_ratio": ac[running].sum()}

    frame = pd.DataFrame(
        {"poa_global": poa, "temp_module": temp, "dc_power": dc * running, "ac_power": ac * running}
    )
    frame = frame.resample(f"{case.minutes}min", closed="right", label="right").mean()
    frame["poa_global"] *= 1 + case.noise * wander(rng, len(frame), 0.5)
    frame["temp_module"] += 100 * case.noise * rng.normal(size=len(frame))
    for name in ("dc_power", "ac_power"):
        frame[name] *= 1 + case.noise / 3 * rng.normal(size=len(frame))
    array = replace(
        case.array,
        rating_stc_w=RATING_W,
        gamma_pdc=float(_cells(case, np.array([1000.0]), 50.0)[0] - 1) / 25,
        inverter_limit_w=RATING_W / case.dc_ac_ratio if case.limit_stated else None,
    )
    ideal = watts * poa.sum()
    return frame, SITES[case.place], array, {name: 100 * e / ideal for name, e in truth.items()}


def _shade(case, year, light):
    """The shares of beam and diffuse light that pass an obstacle sized to take ``case.shade``."""
    hour = year.index.hour + year.index.minute / 60 - 0.01
    elevation, azimuth = 90 - year["zenith"].to_numpy(), year["azimuth"].to_numpy()

    def passes(size):
        if case.shade_kind in ("horizon", "east", "west"):
            side = {"horizon": True, "east": azimuth < 150, "west": azimuth > 215}[case.shade_kind]
            dark = (side & (elevation < 80 * size)) * (0.8 if case.shades_diffuse else 1.0)
        else:
            first, last = {"morning": (0, 11), "noon": (11, 14), "afternoon": (14, 24)}[
                case.shade_kind
            ]
            dark = ((hour > first) & (hour < last)) * size
        return 1 - dark, 1 - dark * case.shades_diffuse

    def excess(size):
        beam, diffuse = passes(size)
        through = (light["poa_direct"] * beam + light["poa_diffuse"] * diffuse).sum()
        return 1 - through / light["poa_global"].sum() - case.shade

    if not case.shade:
        return 1.0, 1.0
    return passes(brentq(excess, 0, 0.9, xtol=1e-3) if excess(0.9) > 0 else 0.9)


def _diffuse_passes_glass(case):
    return _sky_passes(case.glass, case.array.tilt or 30) if case.diffuse_reflects else 1.0


@cache
def _sky_passes(glass, tilt):
    return float(pvlib.iam.marion_integrate(GLASS[glass], tilt, "sky", num=60))


def _cells(case, irradiance, temp):
    """Maximum power as a share of the rating."""
    if case.cells == "linear":
        return pvlib.pvsystem.pvwatts_dc(irradiance, temp, 1.0, -0.004)
    lit = np.maximum(irradiance, 0.1)
    if case.cells == "adr":
        efficiency = pvlib.pvarray.pvefficiency_adr(lit, temp, 1.0, -5.5, 0.02, 0.07, 0.2)
        return efficiency * irradiance / 1000
    return _diode_power(lit, temp) / _diode_power(1000.0, 25.0) * (irradiance > 0)


def _diode_power(irradiance, temp):
    circuit = pvlib.pvsystem.calcparams_desoto(irradiance, temp, **MODULE)
    return pvlib.pvsystem.max_power_point(*circuit, method="newton")["p_mp"]


def _tracking(case, index, rng):
    """The share of maximum power that the inverter finds."""
    if case.mismatch is None:
        return 1.0
    hours = ((index - index[0]) // pd.Timedelta(hours=1)).to_numpy()
    spell = hours if case.mismatch == "hours" else hours // 24
    struck = rng.random(spell[-1] + 1) < 0.15
    return 1 - (struck * rng.uniform(0.08, 0.3, len(struck)))[spell]


def _inverter(case, available):
    """DC power, AC power, and AC power if there were no limit."""
    limit = RATING_W / case.dc_ac_ratio
    rated = limit / 0.96
    within = available.clip(upper=rated)
    ac = pvlib.inverter.pvwatts(within, rated)
    return within if case.clips_dc else available, ac, ac + 0.96 * (available - within)


def _running(case, index, rng):
    running = np.ones(len(index), dtype=bool)
    per_day = len(index) // 365
    for _ in range(case.outage_days // 2):
        start = rng.integers(len(index))
        running[start : start + int(rng.uniform(0.2, 3.8) * per_day)] = False
    return running
