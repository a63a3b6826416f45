"""The simulated sites. Each is moved to the longitude where it is midday when the demo starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pvlib

from pvledger.config import Array, Site


@dataclass(frozen=True)
class SimulatedArray:
    """An array, its planted degradation rate in %/year, and the share that a lost string took."""

    array: Array
    rate: float
    lost_share: float = 0.0


@dataclass(frozen=True)
class SimulatedSite:
    """A site, with one year of real hourly weather whose stamps end the hour in local time."""

    site: Site
    arrays: tuple[SimulatedArray, ...]
    weather: pd.DataFrame
    loses_link: bool = False


def _array(name: str, tilt: float, azimuth: float, watts: float) -> Array:
    return Array(name, tilt=tilt, azimuth=azimuth, rating_stc_w=watts, gamma_pdc=-0.004)


def simulated_sites(now: float) -> list[SimulatedSite]:
    """Three sites at which ``now`` (Unix seconds) is within half an hour of 12:00."""
    offset = round(12 - now % 86400 / 3600)
    folder = Path(pvlib.__file__).parent / "data"
    greensboro = pvlib.iotools.read_tmy3(folder / "723170TYA.CSV")
    miami = _read_tmy2(folder / "12839.tm2")

    def place(site_id: str, name: str, station: dict[str, Any]) -> Site:
        east = station["longitude"] + 15 * (offset - station["TZ"])
        return Site(site_id, station["latitude"], (east + 180) % 360 - 180, f"UTC{offset:+d}", name)

    return [
        SimulatedSite(
            place("school", "School (simulated)", greensboro[1]),
            (
                SimulatedArray(_array("roof", 35, 180, 12_000), -0.5),
                SimulatedArray(_array("carport", 30, 200, 8_000), -0.9),
            ),
            greensboro[0],
        ),
        SimulatedSite(
            place("dairy", "Dairy (simulated)", miami[1]),
            (SimulatedArray(_array("barn", 25, 180, 20_000), -0.7, lost_share=0.25),),
            miami[0],
        ),
        SimulatedSite(
            place("ridge", "Ridge pump (simulated)", greensboro[1]),
            (SimulatedArray(_array("field", 40, 175, 5_000), -1.4),),
            greensboro[0],
            loses_link=True,
        ),
    ]


def _read_tmy2(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    table, station = pvlib.iotools.read_tmy2(path)
    weather = table[["GHI", "DNI", "DHI"]].rename(columns=str.lower)
    return weather.assign(temp_air=table["DryBulb"] / 10, wind_speed=table["Wspd"] / 10), station
