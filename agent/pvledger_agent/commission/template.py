"""The text of a new site file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pvledger.config import Device
from pvledger_agent.profiles import Profile

#: The points that can feed each channel, best first.
_CANDIDATES = {
    "poa_global": ("poa_global", "irradiance"),
    "temp_module": ("temp_module", "temp_external", "temp_cell"),
    "temp_air": ("temp_air",),
    "wind_speed": ("wind_speed",),
    **{name: (name,) for name in ("dc_power", "dc_voltage", "ac_power", "ac_energy")},
}
_SUNSPEC_INVERTER = ("dc_power", "ac_power", "ac_energy")

_COMMENTS = {
    "latitude": "degrees, north positive",
    "longitude": "degrees, east positive",
    "timezone": "for months and for display",
    "tilt": "degrees from horizontal",
    "azimuth": "degrees east of north: south is 180",
    "mount": "fixed, one-axis or two-axis",
    "rating_stc_w": "DC nameplate, in W",
    "gamma_pdc": "change of power per °C, as a fraction",
    "profile": "a built-in name, or the path of your own profile",
    "unit": "Modbus unit id",
    "address": "SDI-12 address",
    "state_dir": "holds agent.db",
    "poa_global": "irradiance in the plane of the modules",
    "temp_module": "a probe on the back of a module",
    "ac_energy": "a lifetime counter",
}
_OPTIONAL = {
    "array": {
        "inverter_limit_w = 5000": "AC power at which the inverter clips",
        "rating_ptc_w = 5900": "AC rating at PTC, for the performance index",
        "temp_module_ptc = 47": "module temperature at PTC; goes with rating_ptc_w",
    },
    "device": {"timeout_seconds = 3": "for a slow device"},
    "agent": {
        "sample_seconds = 1": "time between polls",
        "interval_seconds = 900": "length of a record; a divisor of 3600",
    },
}


def suggest_channels(devices: Iterable[tuple[str, Profile]]) -> dict[str, list[str]]:
    """The ``device.point`` sources that each channel most likely has, given (id, profile) pairs.

    A meter takes the place of the inverters on the AC side only if no inverter measures that.
    """
    channels: dict[str, list[str]] = {}
    metered: dict[str, list[str]] = {}
    for device, profile in devices:
        points = _SUNSPEC_INVERTER if profile.protocol == "sunspec" else profile.public_points()
        for channel, candidates in _CANDIDATES.items():
            if profile.protocol == "onewire" and channel == "temp_module":
                candidates = ("temperature",)
            if channel == "wind_speed" and "temp_cell" in points:
                continue  # most reference cells have no anemometer fitted, and then report 0
            if point := next((name for name in candidates if name in points), None):
                target = metered if profile.kind == "meter" else channels
                target.setdefault(channel, []).append(f"{device}.{point}")
    merged = metered | channels
    producers = {s.partition(".")[0] for n in ("dc_power", "ac_power") for s in channels.get(n, ())}
    for name in _SUNSPEC_INVERTER:  # a sum must take in every inverter, or it is too low
        if name in channels and len(channels[name]) < len(producers):
            merged[name] = metered.get(name, [])
    return {name: merged[name] for name in _CANDIDATES if merged.get(name)}


def site_file(
    site: Mapping[str, Any],
    array: Mapping[str, Any],
    channels: Mapping[str, Sequence[str]],
    devices: Sequence[Device],
    state_dir: str,
    mqtt_url: str | None,
) -> str:
    """A commented site file for one array."""
    sources = {name: each[0] if len(each) == 1 else each for name, each in channels.items()}
    tables = [
        "# A pvledger site. Check it with: pvledger agent read --config THIS_FILE",
        _table("[site]", site),
        _table("[[array]]", array, "repeat this table and its channels for each array"),
        _table(
            "[array.channels]",
            sources,
            "device.point; a list is averaged for sensors, added for power and energy",
        ),
        *map(device_table, devices),
        "# To correct a point, add to its device:\n"
        "# calibration.irradiance = { gain = 1.02, offset = 0, sign = 1 }",
        _table("[agent]", {"state_dir": state_dir}),
        _table("[mqtt]", {"url": mqtt_url}, "where the hub listens")
        if mqtt_url
        else '# Without a broker, the logger only logs.\n# [mqtt]\n# url = "mqtts://hub.example:8883"',
    ]
    return "\n\n".join(tables) + "\n"


def device_table(device: Device, commented: bool = True) -> str:
    """A ``[[device]]`` table."""
    keys = {name: getattr(device, name) for name in ("id", "profile", "url", "unit", "address")}
    if commented:
        return _table("[[device]]", keys)
    return "\n".join(["[[device]]", *(_pair(k, v) for k, v in keys.items() if v is not None)])


def _table(heading: str, keys: Mapping[str, Any], comment: str = "") -> str:
    lines = [(heading, comment)]
    lines += [(_pair(k, v), _COMMENTS.get(k, "")) for k, v in keys.items() if v is not None]
    lines += [(f"# {text}", note) for text, note in _OPTIONAL.get(heading.strip("[]"), {}).items()]
    return "\n".join(f"{text:<34} # {note}" if note else text for text, note in lines)


def _pair(name: str, value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's strings, numbers and lists are TOML's too, but for one character.
    return f"{name} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
