"""Real weather years, as the light and heat that reach a simulated array.

Three typical years ship with pvlib (NREL's TMY2 and TMY3), and Golden's satellite years with
pvanalytics (NREL's PSM3). Nothing here uses pvledger's own sun or sky.
"""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from pvledger.config import Site

SITES = {
    "greensboro": Site("greensboro", 36.1, -79.95, "UTC-5"),
    "miami": Site("miami", 25.8, -80.27, "UTC-5"),
    "sand_point": Site("sand-point", 55.32, -160.52, "UTC-9"),
    "golden_2011": Site("golden", 39.74, -105.18, "UTC-7"),
    "golden_2013": Site("golden", 39.74, -105.18, "UTC-7"),
}
_TMY2_NAMES = {"DNI": "dni", "DHI": "dhi", "DryBulb": "temp_air", "Wspd": "wind_speed"}


@cache
def weather(place, minutes):
    """A year of dni, dhi, ghi, air temperature, wind and sun position, at intervals' ends."""
    site = SITES[place]
    ends = pd.date_range("2021-01-01", "2022-01-01", freq=f"{minutes}min", tz=site.tz)[1:]
    middles = ends - pd.Timedelta(minutes=minutes / 2)
    sun = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude)
    hours = (np.arange(len(ends)) + 0.5) * minutes / 60
    year = pd.DataFrame(
        {name: np.interp(hours, column.index, column) for name, column in _source(place).items()},
        index=ends,
    )
    year["zenith"], year["azimuth"] = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    up = np.cos(np.radians(year["zenith"])).clip(0)
    if "dni" not in year:
        year["dni"] = pvlib.irradiance.dirint(year["ghi"], year["zenith"], ends).fillna(0)
        year["dhi"] = (year["ghi"] - year["dni"] * up).clip(0)
    elif minutes < 60:
        year["dni"] *= _passing_clouds(year["dni"].to_numpy())
    year[["dni", "dhi"]] = year[["dni", "dhi"]].mul(up > 0.01, axis=0)
    return year.assign(ghi=year["dhi"] + year["dni"] * up)


def light_on_plane(year, array, model):
    """The beam, sky and ground irradiance on an array, and the beam's angle of incidence."""
    tilt, azimuth = array.tilt, array.azimuth
    if array.mount == "one-axis":
        turned = pvlib.tracking.singleaxis(
            year["zenith"], year["azimuth"], 0, 180, array.max_angle, array.backtrack, array.gcr
        ).fillna(0)
        tilt, azimuth = turned["surface_tilt"], turned["surface_azimuth"]
    sky = (year[name] for name in ("zenith", "azimuth", "dni", "ghi", "dhi"))
    extra = pvlib.irradiance.get_extra_radiation(year.index)
    light = pvlib.irradiance.get_total_irradiance(tilt, azimuth, *sky, extra, model=model)
    light["aoi"] = pvlib.irradiance.aoi(tilt, azimuth, year["zenith"], year["azimuth"])
    return light.fillna(0).clip(0)


def module_temperature(year, poa, model):
    """°C by Faiman's or Sandia's model."""
    if model == "faiman":
        return pvlib.temperature.faiman(poa, year["temp_air"], year["wind_speed"])
    return pvlib.temperature.sapm_module(poa, year["temp_air"], year["wind_speed"], -2.98, -0.0471)


def wander(rng, n, memory):
    """Noise of unit deviation whose neighbours correlate by ``memory``."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=n))


def _source(place):
    """The published series, indexed by hours since the start of the year."""
    folder = files("pvlib") / "data"
    if place.startswith("golden"):
        path = files("pvanalytics") / "data" / "system_50_ac_power_2_full_DST_psm3.parquet"
        years = pd.read_parquet(path)
        year = years.loc[years["Year"] == int(place[-4:]), ["ghi", "temp_air"]].astype(float)
        wind = 2.5 * np.exp(0.5 * wander(np.random.default_rng(0), len(year), 0.9))
        return year.assign(wind_speed=wind).set_axis(np.arange(len(year)) / 2)
    if place == "miami":
        year = pvlib.iotools.read_tmy2(str(folder / "12839.tm2"))[0].rename(columns=_TMY2_NAMES)
        year[["temp_air", "wind_speed"]] /= 10
    else:
        name = "723170TYA.CSV" if place == "greensboro" else "703165TY.csv"
        year = pvlib.iotools.read_tmy3(folder / name)[0]
    return year[list(_TMY2_NAMES.values())].astype(float).set_axis(np.arange(len(year)) + 0.5)


def _passing_clouds(dni):
    """Factors that make a hazy hourly mean come and go within the hour, as broken cloud does."""
    broken = (1 - dni / 800).clip(0, 0.6)
    return (1 + broken * wander(np.random.default_rng(0), len(dni), 0.3)).clip(0, 2)
