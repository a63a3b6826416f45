"""Home Assistant's MQTT discovery for a site's live values."""

import json
from typing import Any

from pvledger.config import Array, Config
from pvledger_sync.topics import topic

_MEASURED = {"state_class": "measurement"}
_SENSORS: dict[str, dict[str, str]] = {
    "light": {"name": "Light"},
    "cause": {"name": "Cause"},
    "pi_percent": {"name": "Performance index", "unit_of_measurement": "%", **_MEASURED},
    "power_w": {"name": "Power", "unit_of_measurement": "W", "device_class": "power", **_MEASURED},
    "poa_global": {
        "name": "Irradiance",
        "unit_of_measurement": "W/m²",
        "device_class": "irradiance",
        **_MEASURED,
    },
}


def discovery(config: Config) -> list[tuple[str, bytes]]:
    """Topics and payloads to retain: one device for each array, one sensor for each live value."""
    return [
        (
            f"homeassistant/sensor/pvledger_{config.site.id}/{array.id}_{key}/config",
            json.dumps(_sensor(config, array, key), separators=(",", ":")).encode(),
        )
        for array in config.arrays
        for key in _SENSORS
    ]


def _sensor(config: Config, array: Array, key: str) -> dict[str, Any]:
    site = config.site
    device = f"pvledger.{site.id}.{array.id}"
    return {
        **_SENSORS[key],
        "unique_id": f"{device}.{key}",
        "state_topic": topic(site.id, "live"),
        "value_template": f"{{{{ value_json.arrays['{array.id}'].{key} }}}}",
        "availability_topic": topic(site.id, "status"),
        "availability_template": "{{ value_json.status }}",
        "device": {
            "identifiers": [device],
            "name": f"{site.name or site.id} {array.name or array.id}",
            "model": "pvledger array",
        },
    }
