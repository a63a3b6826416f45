"""What a simulated array measures, from pvlib's models: in the past, and now."""

import time
import zlib

import numpy as np
import pandas as pd
import pvlib

from pvledger.config import Site
from pvledger.times import YEAR_SECONDS
from pvledger_analysis.frame import unix_seconds
from pvledger_deploy.demo.sites import SimulatedArray, SimulatedSite

YEARS = 3
STRING_LOST_DAYS_AGO = 21

_WEATHER = ["ghi", "dni", "dhi", "temp_air", "wind_speed"]
_STEP_SECONDS = 60


def history(
    place: SimulatedSite, simulated: SimulatedArray, now: float, years: int = YEARS
) -> pd.DataFrame:
    """Years of hourly channel means up to ``now`` (Unix seconds), with a little noise."""
    last = pd.Timestamp(now, unit="s", tz=place.site.tz).floor("h")
    ends = pd.date_range(end=last, periods=years * 8766, freq="h")
    middles = ends - pd.Timedelta(minutes=30)
    hour_of_year = ((middles.day_of_year - 1) * 24 + middles.hour) % 8760
    weather = place.weather[_WEATHER].iloc[hour_of_year].set_axis(middles)
    frame = _measure(place.site, simulated, weather, now).set_axis(ends)
    random = np.random.default_rng(zlib.crc32(simulated.array.id.encode()))
    frame[["dc_power", "ac_power"]] *= random.normal(1, 0.006, (len(frame), 1))
    frame["poa_global"] *= random.normal(1, 0.004, len(frame))
    return frame


class ClearSky:
    """The array's readings under a clear sky, from ``start`` (Unix seconds) on."""

    def __init__(self, site: Site, simulated: SimulatedArray, start: float) -> None:
        times = pd.date_range(
            pd.Timestamp(round(start), unit="s", tz="UTC"),
            periods=86400 // _STEP_SECONDS,
            freq=pd.Timedelta(seconds=_STEP_SECONDS),
        )
        location = pvlib.location.Location(site.latitude, site.longitude)
        weather = location.get_clearsky(times, linke_turbidity=3).assign(temp_air=18, wind_speed=2)
        frame = _measure(site, simulated, weather, start)
        self._start = start
        self._day = {str(name): frame[name].to_numpy() for name in frame}
        self._random = np.random.default_rng(0)

    def now(self) -> dict[str, float]:
        """Channel values, with a sensor's flicker. The day repeats."""
        step = int((time.time() - self._start) % 86400 // _STEP_SECONDS)
        flicker = self._random.normal(1, 0.002, len(self._day))
        return {
            name: float(column[step] * factor)
            for (name, column), factor in zip(self._day.items(), flicker, strict=True)
        }


def _measure(
    site: Site, simulated: SimulatedArray, weather: pd.DataFrame, now: float
) -> pd.DataFrame:
    array, times = simulated.array, pd.DatetimeIndex(weather.index)
    sun = pvlib.solarposition.ephemeris(times, site.latitude, site.longitude)
    angles = (array.tilt, array.azimuth, sun["apparent_zenith"], sun["azimuth"])
    light = pvlib.irradiance.get_total_irradiance(
        *angles, weather["dni"] * (sun["apparent_zenith"] < 89), weather["ghi"], weather["dhi"]
    )
    poa = light["poa_global"]
    absorbed = poa - light["poa_direct"] * (1 - pvlib.iam.physical(pvlib.irradiance.aoi(*angles)))
    temp_module = pvlib.temperature.faiman(poa, weather["temp_air"], weather["wind_speed"])
    ago = now - unix_seconds(times)
    health = 1 + simulated.rate / 100 * (YEARS - ago / YEAR_SECONDS)
    health *= 1 - simulated.lost_share * (ago < STRING_LOST_DAYS_AGO * 86400)
    nameplate = array.rating_stc_w
    dc_power = health * pvlib.pvsystem.pvwatts_dc(absorbed, temp_module, nameplate, array.gamma_pdc)
    return weather[["temp_air", "wind_speed"]].assign(
        poa_global=poa,
        temp_module=temp_module,
        dc_power=dc_power,
        ac_power=pvlib.inverter.pvwatts(dc_power, 1.2 * (nameplate or 0)),
    )
