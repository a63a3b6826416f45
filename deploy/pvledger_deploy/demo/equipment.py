"""A simulated site's devices on real Modbus servers, and the site file that names them."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pvledger_agent.simulate import ProfileDevice, Server, SunSpecInverter
from pvledger_deploy.demo.broker import LOOPBACK
from pvledger_deploy.demo.physics import ClearSky
from pvledger_deploy.demo.sites import SimulatedArray, SimulatedSite

INTERVAL_SECONDS = 5


def equip(place: SimulatedSite, folder: Path, mqtt_port: int, now: float, stack: ExitStack) -> Path:
    """Start an inverter and a reference cell for each array, and write the logger's site file."""
    site = place.site
    tables = [
        _table("[site]", {key: value for key, value in vars(site).items() if value is not None}),
        # The demo's machine may have no time service, so its clock is taken on trust.
        _table(
            "[agent]",
            {"state_dir": site.id, "interval_seconds": INTERVAL_SECONDS, "hardware_clock": True},
        ),
        _table("[mqtt]", {"url": f"mqtt://{LOOPBACK}:{mqtt_port}"}),
    ]
    for simulated in place.arrays:
        tables += _equip_array(simulated, ClearSky(site, simulated, now), stack)
    path = folder / f"{site.id}.toml"
    path.write_text("\n".join(tables))
    return path


def _equip_array(simulated: SimulatedArray, sky: ClearSky, stack: ExitStack) -> list[str]:
    def sensor() -> dict[str, float | None]:
        values = sky.now()
        return {
            "irradiance": values["poa_global"],
            "temp_cell": values["temp_module"],
            "temp_external": values["temp_air"],
            "wind_speed": values["wind_speed"],
        }

    array = simulated.array
    inverter, cell = f"{array.id}-inverter", f"{array.id}-cell"
    lan = stack.enter_context(Server({126: SunSpecInverter(sky.now)}))
    bus = stack.enter_context(Server({1: ProfileDevice("imt-si-rs485", sensor)}, "rtu+tcp"))
    keys = ("id", "tilt", "azimuth", "rating_stc_w", "gamma_pdc")
    channels = {
        "poa_global": f"{cell}.irradiance",
        "temp_module": f"{cell}.temp_cell",
        "temp_air": f"{cell}.temp_external",
        "wind_speed": f"{cell}.wind_speed",
        "dc_power": f"{inverter}.dc_power",
        "ac_power": f"{inverter}.ac_power",
    }
    return [
        _table("[[array]]", {key: getattr(array, key) for key in keys}),
        _table("[array.channels]", channels),
        _table("[[device]]", {"id": inverter, "profile": "sunspec", "url": lan.url, "unit": 126}),
        _table("[[device]]", {"id": cell, "profile": "imt-si-rs485", "url": bus.url, "unit": 1}),
    ]


def _table(heading: str, keys: Mapping[str, Any]) -> str:
    return heading + "\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
