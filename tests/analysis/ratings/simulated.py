"""An array like the SERF's, from pvlib's clear sky, module temperature and single-diode models."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

from pvledger.config import Array, Site

SITE = Site("serf", 39.74, -105.17, "UTC-7")
ARRAY = Array("west", tilt=45, azimuth=180, rating_stc_w=6000, gamma_pdc=-0.0045)
SITE_FILE = """
[site]
id = "serf"
latitude = 39.74
longitude = -105.17
timezone = "UTC-7"
[[array]]
id = "west"
tilt = 45
azimuth = 180
rating_stc_w = 6000
gamma_pdc = -0.0045
"""

_MODULE = {
    "alpha_sc": 0.0045,
    "a_ref": 2.64,
    "I_L_ref": 5.11,
    "I_o_ref": 8.1e-10,
    "R_sh_ref": 382,
    "R_s": 1.07,
}
_IN_SERIES, _STRINGS = 5, 5


@cache
def _year(mount):
    ends = pd.date_range("2021-01-01 00:15", "2022-01-01", freq="15min", tz=SITE.tz)
    middles = ends - pd.Timedelta("450s")
    position = pvlib.solarposition.ephemeris(middles, SITE.latitude, SITE.longitude)
    zenith, azimuth = position.zenith, position.azimuth
    sky = pvlib.clearsky.simplified_solis(position.apparent_elevation, aod700=0.06)
    facing = {"surface_tilt": ARRAY.tilt, "surface_azimuth": ARRAY.azimuth}
    if mount == "one-axis":
        facing = pvlib.tracking.singleaxis(zenith, azimuth, max_angle=60, backtrack=False)
    elif mount == "two-axis":
        facing = {"surface_tilt": zenith, "surface_azimuth": azimuth}
    facing = facing["surface_tilt"], facing["surface_azimuth"]
    light = pvlib.irradiance.get_total_irradiance(
        *facing, zenith, azimuth, sky.dni, sky.ghi, sky.dhi
    )
    columns = {
        "poa_global": light.poa_global.fillna(0),
        "dni": sky.dni,
        "aoi": pvlib.irradiance.aoi(*facing, zenith, azimuth),
    }
    return pd.DataFrame(columns).set_axis(ends)


def weather(days=365, mount="fixed"):
    """Clear days of varying haze, warmth and wind from 2021 on; ``aoi`` is pvlib's."""
    rng = np.random.default_rng(1)
    year = _year(mount)
    frame = year.iloc[np.arange(days * 96) % len(year)]
    frame = frame.set_axis(pd.date_range(year.index[0], periods=days * 96, freq="15min"))
    haze = rng.uniform(0.92, 1.08, days).repeat(96)
    day = np.arange(len(frame)) / 96
    seasons = 12 - 12 * np.cos(2 * np.pi * (day - 15) / 365) - 4 * np.cos(2 * np.pi * (day - 0.1))
    frame = frame.assign(
        poa_global=frame.poa_global * haze,
        dni=frame.dni * haze,
        temp_air=seasons + rng.normal(0, 4, days).repeat(96),
        wind_speed=rng.gamma(4, 0.5, len(frame)),
    )
    heated = pvlib.temperature.faiman(frame.poa_global, frame.temp_air, frame.wind_speed)
    return frame.assign(temp_module=heated)


def linear_array(days=365, mount="fixed", noise=0.0):
    """PVWatts' 6 kW array, which the power equation rates exactly."""
    frame = weather(days, mount)
    power = pvlib.pvsystem.pvwatts_dc(frame.poa_global, frame.temp_module, 6000, ARRAY.gamma_pdc)
    return frame.assign(dc_power=power * np.random.default_rng(2).normal(1, noise, len(frame)))


def diode_array(days=365, volts_lost=0.0, amps_lost=0.0, floor=0.0):
    """Bright rows of an array that ages by these shares a year, on an inverter with a floor (V)."""
    frame = weather(days).query("poa_global > 700")
    years = ((frame.index - frame.index[0]) / pd.Timedelta(days=365.25)).to_numpy()
    diode = pvlib.pvsystem.calcparams_desoto(frame.poa_global, frame.temp_module, **_MODULE)
    scale = _IN_SERIES * (1 - volts_lost * years)
    best = pvlib.pvsystem.max_power_point(*diode, method="newton")["v_mp"]
    volts = np.maximum(best * scale, floor)
    amps = _STRINGS * (1 - amps_lost * years) * pvlib.pvsystem.i_from_v(volts / scale, *diode)
    noise = np.random.default_rng(3).normal(1, 0.005, (2, len(frame)))
    return frame.assign(dc_voltage=volts * noise[0], dc_power=volts * amps * noise[1])
