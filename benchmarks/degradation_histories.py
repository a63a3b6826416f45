"""Simulated array histories with a known degradation rate and planted trouble.

A seed decides everything: the climate, the sky's habits, the mounting, the physics, the sensors
that exist, the noise, and the size and date of each fault. Weather is real: pvlib's three typical
years, and three consecutive satellite years for Golden, Colorado, which ship with pvanalytics.
Nothing here is shared with the estimator.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pvlib

from pvledger.config import Array, Site

#: A seed's last digit picks its kind. A clean history also has a twin with a dry season.
KINDS = (
    *("clean", "persistent", "soiling", "outages", "sensor_step", "sensor_drift", "mixed"),
    *("array_step", "clock", "thermometer"),
)
SITES = {
    "greensboro": Site("greensboro", 36.1, -79.95, "UTC-5"),
    "sand-point": Site("sand-point", 55.317, -160.517, "UTC-9"),
    "miami": Site("miami", 25.8, -80.267, "UTC-5"),
    "golden": Site("golden", 39.74, -105.17, "UTC-7"),
}
RATING_W = 5000.0


@dataclass(frozen=True)
class Plan:
    """What to simulate. ``rate`` is in %/year of the first day's output.

    A history runs up to 40 days past its ``years``, since RdTools refuses two years less a day.

    ``sky`` is ``repeated`` (the recorded years over and over), ``shuffled`` (each day drawn from
    within ten days of its date) or ``varying`` (shuffled, and clearness, cloudiness and wind
    change from year to year). ``noise`` is the share by which power scatters from day to day.
    """

    seed: int = 0
    troubles: tuple[str, ...] = ()
    rate: float = -0.7
    years: int = 3
    minutes: int = 60
    climate: str = "greensboro"
    sky: str = "shuffled"
    noise: float = 0.004
    tracker: bool = False
    clipping: bool = False
    channels: tuple[str, ...] = ("dc_power", "poa_global", "temp_module", "temp_air")
    located: bool = True


@dataclass(frozen=True)
class History:
    """A frame, its site file, and the truth: each planted fault's date or size, by name."""

    plan: Plan
    frame: pd.DataFrame
    site: Site
    array: Array
    truth: dict = field(default_factory=dict)


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def draw_plans(seeds):
    """The benchmark's cases for these seeds, each with the name of its kind."""
    for seed in seeds:
        plan = draw_plan(seed)
        yield kind_of(seed), plan
        if not plan.troubles:
            yield "dry_season", replace(plan, troubles=("dry_season",))


def draw_plan(seed):
    """The benchmark's case for a seed."""
    rng = np.random.default_rng([seed, 0])
    kind = kind_of(seed)
    troubles = () if kind == "clean" else (kind,)
    if kind == "mixed":
        pool = [name for name in KINDS[1:] if name != "mixed"]
        troubles = tuple(map(str, rng.choice(pool, rng.integers(2, 5), replace=False)))
    channels = ["dc_power" if rng.random() < 0.75 else "ac_power", "poa_global", "temp_module"]
    channels += ["temp_air"] * (rng.random() < 0.8) + ["wind_speed"] * (rng.random() < 0.4)
    plan = Plan(
        seed,
        troubles,
        rate=rng.uniform(-2, 0),
        years=int(rng.choice([2, 3, 3, 3, 4, 5, 5, 7, 10])),
        minutes=15 if rng.random() < 0.3 else 60,
        climate=str(rng.choice(list(SITES))),
        sky=str(rng.choice(["repeated", "shuffled", "varying", "varying"])),
        noise=rng.uniform(0.001, 0.01),
        tracker=rng.random() < 0.15,
        clipping=rng.random() < 0.3,
        channels=tuple(channels),
        located=rng.random() < 0.75,
    )
    return replace(plan, sky="repeated") if plan.climate == "golden" and plan.years <= 3 else plan


def simulate(plan):
    """Make the history that a plan describes."""
    rng = np.random.default_rng([plan.seed, 1])
    site = SITES[plan.climate]
    first = pd.Timestamp("2013-01-01") + pd.Timedelta(days=int(rng.integers(365)))
    dates = pd.date_range(first, periods=round(plan.years * 365.25) + rng.integers(5, 40))
    array = _array(plan, site, rng)
    light, effective, air, wind = _weather(plan, array, dates, rng)
    module = _module_temperature(light, air, wind, rng)
    truth = {}
    health = _array_health(plan, dates, truth, rng)
    dc = _dc_power(effective, module, array, rng) * health[:, None]
    dc, ac = _inverter(dc, plan)
    meter = 1 + rng.normal(0, rng.uniform(0.002, 0.015), dc.shape)
    gain = _sensor_gain(plan, dates, truth, rng)[:, None]
    columns = {
        "dc_power": dc * meter,
        "ac_power": ac * meter,
        "poa_global": light * gain * (1 + rng.normal(0, rng.uniform(0.002, 0.015), dc.shape)),
        "temp_module": module + rng.normal(0, rng.uniform(0.2, 1), dc.shape),
        "temp_air": air + rng.normal(0, 0.3, dc.shape),
        "wind_speed": np.abs(wind + rng.normal(0, 0.3, dc.shape)),
    }
    if "thermometer" in plan.troubles:
        _break_thermometer(columns, dates, truth, rng)
    columns = {name: columns[name].ravel() for name in plan.channels}
    if "clock" in plan.troubles:
        _shift_clock(columns, plan, dates, truth, rng)
    step = pd.Timedelta(minutes=plan.minutes)
    index = pd.date_range(first + step, periods=dc.size, freq=step, tz=site.tz, name="timestamp")
    frame = pd.DataFrame(columns, index)
    return History(
        plan, frame[np.repeat(_logged(len(dates), rng), dc.shape[1])], site, array, truth
    )


@cache
def _recorded(climate):
    """Hourly weather, stamped at the middle of each hour, in whole years of 365 days."""
    site, folder = SITES[climate], files("pvlib") / "data"
    if climate == "golden":
        path = files("pvanalytics") / "data" / "system_50_ac_power_2_full_DST_psm3.parquet"
        raw = pd.read_parquet(path).query("Minute == 30 and not (Month == 2 and Day == 29)")
        wind = np.tile(_recorded("greensboro")["wind"], 3)
        weather = {"ghi": raw["ghi"], "air": raw["temp_air"], "wind": wind}
    elif climate == "miami":
        raw, _ = pvlib.iotools.read_tmy2(str(folder / "12839.tm2"))
        weather = {"ghi": raw.GHI, "dni": raw.DNI, "dhi": raw.DHI}
        weather |= {"air": raw.DryBulb / 10, "wind": raw.Wspd / 10}
    else:
        name = "723170TYA.CSV" if climate == "greensboro" else "703165TY.csv"
        raw, _ = pvlib.iotools.read_tmy3(folder / name)
        weather = {"ghi": raw.ghi, "dni": raw.dni, "dhi": raw.dhi}
        weather |= {"air": raw.temp_air, "wind": raw.wind_speed}
    year = pd.date_range("2013-01-01 00:30", periods=8760, freq="h", tz=site.tz)
    sun = pvlib.solarposition.get_solarposition(year, site.latitude, site.longitude)
    weather = {name: np.asarray(column, float) for name, column in weather.items()}
    laps = len(raw) // 8760
    weather["zenith"] = np.tile(sun.apparent_zenith, laps)
    weather["azimuth"] = np.tile(sun.azimuth, laps)
    weather["day"] = np.tile(year.day_of_year, laps)
    if "dni" not in weather:
        split = pvlib.irradiance.erbs(weather["ghi"], weather["zenith"], weather["day"])
        weather |= {"dni": split["dni"], "dhi": split["dhi"]}
    return weather


def _array(plan, site, rng):
    tilt, azimuth = round(site.latitude * rng.uniform(0.4, 1)), round(rng.uniform(150, 210))
    array = Array(rating_stc_w=RATING_W, gamma_pdc=round(rng.uniform(-0.0048, -0.0035), 4))
    if plan.tracker:
        return replace(array, mount="one-axis")
    return replace(array, tilt=tilt, azimuth=azimuth)


def _plane_of_array(weather, array, rng):
    """Irradiance on the plane, and the part of it that passes the modules' glass."""
    zenith, azimuth, tilt, facing = weather["zenith"], weather["azimuth"], array.tilt, array.azimuth
    if array.mount == "one-axis":
        turn = pvlib.tracking.singleaxis(zenith, azimuth, max_angle=60, backtrack=False)
        tilt, facing = (np.nan_to_num(turn[key]) for key in ("surface_tilt", "surface_azimuth"))
    poa = pvlib.irradiance.get_total_irradiance(
        *(tilt, facing, zenith, azimuth, weather["dni"], weather["ghi"], weather["dhi"]),
        dni_extra=pvlib.irradiance.get_extra_radiation(weather["day"]),
        model=str(rng.choice(["isotropic", "haydavies", "reindl", "perez"])),
    )
    light, beam = np.nan_to_num(poa["poa_global"]), np.nan_to_num(poa["poa_direct"])
    if rng.random() < 0.5:  # a reference cell, which loses to reflection as the modules do
        return light, light
    glass = pvlib.iam.ashrae(pvlib.irradiance.aoi(tilt, facing, zenith, azimuth))
    return light, beam * glass + (light - beam) * 0.96


def _weather(plan, array, dates, rng):
    """Irradiance, effective irradiance, air temperature and wind, each as days by intervals."""
    recorded = _recorded(plan.climate)
    columns = (*_plane_of_array(recorded, array, rng), recorded["air"], recorded["wind"])
    columns = [column.reshape(-1, 24) for column in columns]
    year = (dates.year - dates.year[0]).to_numpy()
    day = year * 365 + dates.day_of_year.to_numpy() - 1 - (dates.is_leap_year & (dates.month > 2))
    if plan.sky != "repeated":
        choices = (day[:, None] + rng.integers(-10, 11, (len(day), 2))) % len(columns[0])
        duller_first = np.take_along_axis(choices, columns[0].sum(1)[choices].argsort(1), 1)
        sunny = 0.5 + (plan.sky == "varying") * rng.normal(0, 0.15, year.max() + 1)[year]
        day = np.where(rng.random(len(day)) < sunny, duller_first[:, 1], duller_first[:, 0])
    light, effective, air, wind = (column[day % len(column)] for column in columns)
    if plan.sky == "varying":
        size = rng.uniform(0.004, 0.015)
        yearly = rng.normal(0, size, year.max() + 1)[year]
        haze = yearly if rng.random() < 0.5 else _persistent(len(day), size, 200, rng)
        clearness = (1 + haze + _persistent(len(day), 0.015, 3, rng))[:, None]
        light, effective = light * clearness, effective * clearness
        air = air + _persistent(len(day), 1.5, 30, rng)[:, None]
        wind = wind * np.exp(_persistent(len(day), 0.08, 200, rng))[:, None]
    if plan.minutes == 60:
        return light, effective, air, wind
    light, effective, air, wind = (_quarter_hours(v) for v in (light, effective, air, wind))
    dullness = 1 - light.max(1, keepdims=True) / light.max()
    flicker = np.exp(rng.normal(0, 0.25, light.shape) * dullness**2)
    return light * flicker, effective * flicker, air, wind


def _quarter_hours(hourly):
    middles = (np.arange(hourly.size * 4) + 0.5) / 4
    return np.interp(middles, np.arange(hourly.size) + 0.5, hourly.ravel()).reshape(-1, 96)


def _persistent(days, size, memory, rng):
    """First-order autoregressive noise with this deviation and this memory in days."""
    keep = np.exp(-1 / memory)
    noise = rng.normal(0, size, days)
    for day in range(1, days):
        noise[day] = keep * noise[day - 1] + np.sqrt(1 - keep**2) * noise[day]
    return noise


def _module_temperature(light, air, wind, rng):
    """Faiman's or Sandia's model; in half the cases cooling also wanders for no recorded cause."""
    if rng.random() < 0.5:
        module = pvlib.temperature.faiman(light, air, wind)
    else:
        module = pvlib.temperature.sapm_module(light, air, wind, -3.56, -0.075)
    wander = _persistent(len(light), 0.04, 3, rng) + _persistent(len(light), 0.015, 200, rng)
    return air + (module - air) * (1 + (rng.random() < 0.5) * wander[:, None])


def _dc_power(effective, module, array, rng):
    """PVWatts with a coefficient that is not quite the site file's, and a low-light loss."""
    gamma = array.gamma_pdc + rng.normal(0, 0.0004)
    low_light = 1 + rng.choice([0, 0.02, 0.04]) * np.log(np.maximum(effective, 10) / 1000)
    return pvlib.pvsystem.pvwatts_dc(effective, module, RATING_W, gamma) * low_light


def _inverter(dc, plan):
    limit = np.quantile(dc[dc > 0], 0.92) if plan.clipping else RATING_W * 1.5
    return np.minimum(dc, limit), pvlib.inverter.pvwatts(dc, limit)


def _fault_day(dates, rng):
    return int(len(dates) * rng.uniform(0.15, 0.85))


def _array_health(plan, dates, truth, rng):
    """Each day's output as a share of the new, clean array's."""
    days = len(dates)
    years = np.arange(days) / 365.25
    season = rng.uniform(0, 0.025) * np.sin(2 * np.pi * (years + rng.random()))
    health = (1 + plan.rate / 100 * years) * (1 + season + rng.normal(0, plan.noise, days))
    if "persistent" in plan.troubles:
        health *= 1 + _persistent(days, 0.01, rng.uniform(10, 40), rng)
    if "soiling" in plan.troubles:
        truth["soiling"] = _soiling(days, rng)
        health *= 1 - truth["soiling"]
    if "dry_season" in plan.troubles:
        truth["soiling"] = _dry_seasons(days, rng)
        health *= 1 - truth["soiling"]
    if "outages" in plan.troubles:
        truth["outages"] = []
        for start in rng.integers(0, days, 1 + rng.poisson(plan.years)):
            length = int(np.exp(rng.uniform(np.log(3), np.log(120))))
            health[start : start + length] *= rng.choice([0, 0, 0.5, 0.67, 0.75, 0.9, 0.95])
            truth["outages"].append((dates[start].date(), length))
    if "array_step" in plan.troubles:
        day, size = _fault_day(dates, rng), -rng.uniform(0.03, 0.12)
        health[day:] *= 1 + size
        truth["array_step"] = dates[day].date(), size
    return health


def _soiling(days, rng):
    """Dirt gathers at a rate that may change between washes, which may be partial or seasonal."""
    usual, wait = rng.uniform(0.0003, 0.002), rng.uniform(20, 70)
    spread, left = rng.choice([0, 0.3]), rng.choice([0, 0, 0.4])
    rainy = 1 + rng.choice([0, 0.9]) * np.sin(2 * np.pi * (np.arange(days) / 365.25 + rng.random()))
    loss, dirt, rate = np.zeros(days), 0.0, usual
    for day in range(days):
        if rng.random() < rainy[day] / wait:
            dirt, rate = dirt * rng.uniform(0, left), usual * np.exp(rng.normal(0, spread))
        loss[day] = dirt
        dirt = min(dirt + rate, 0.25)
    return loss


def _dry_seasons(days, rng):
    """Dirt gathers through one long dry spell a year, of varying length and rate, until a wash."""
    usual, length, date = rng.uniform(0.0001, 0.0006), rng.uniform(100, 280), rng.uniform(0, 365)
    loss, day = np.zeros(days), np.arange(days)
    for wash in np.arange(date, days + 365, 365):
        wash += rng.normal(0, 20)
        start = wash - length * rng.uniform(0.7, 1.1)
        dry = (day >= start) & (day < wash)
        loss[dry] = (day[dry] - start) * usual * np.exp(rng.normal(0, 0.4))
    return loss


def _sensor_gain(plan, dates, truth, rng):
    gain = np.full(len(dates), rng.uniform(0.98, 1.02))
    if "sensor_step" in plan.troubles:
        day, size = _fault_day(dates, rng), rng.choice([-1, 1]) * rng.uniform(0.02, 0.06)
        gain[day:] *= 1 + size
        truth["sensor_step"] = dates[day].date(), size
    if "sensor_drift" in plan.troubles:
        truth["sensor_drift"] = rng.choice([-1, -1, -1, 1]) * rng.uniform(0.5, 1.5)
        gain *= 1 + truth["sensor_drift"] / 100 * np.arange(len(dates)) / 365.25
    return gain


def _break_thermometer(columns, dates, truth, rng):
    day, fault = _fault_day(dates, rng), str(rng.choice(["offset", "stuck", "detached"]))
    module, air = columns["temp_module"], columns["temp_air"]
    if fault == "offset":
        module[day:] += rng.choice([-1, 1]) * rng.uniform(3, 8)
    elif fault == "stuck":
        module[day : day + rng.integers(30, 300)] = module[day, 0]
    else:
        module[day:] = air[day:] + rng.uniform(0, 0.3) * (module[day:] - air[day:])
    truth["thermometer"] = dates[day].date(), fault


def _shift_clock(columns, plan, dates, truth, rng):
    """The clock jumps an hour for good, or follows daylight saving while claiming not to."""
    if rng.random() < 0.5:
        ahead = (np.arange(len(dates)) >= _fault_day(dates, rng)) * rng.choice([-1, 1])
    else:
        ahead = ((dates.day_of_year > 70) & (dates.day_of_year < 308)).astype(int)
    truth["clock"] = list(dates[1:][np.diff(ahead) != 0].date)
    per_hour = 60 // plan.minutes
    late = np.repeat(ahead * per_hour, 24 * per_hour)
    for name, column in columns.items():
        columns[name] = column[np.clip(np.arange(len(late)) - late, 0, len(late) - 1)]


def _logged(days, rng):
    """Which days the logger ran. It ran on the first and the last, so the span is as planned."""
    logged = rng.random(days) > 0.01
    for start in rng.integers(0, days, rng.poisson(days / 250)):
        logged[start : start + rng.integers(2, 25)] = False
    logged[[0, -1]] = True
    return logged
