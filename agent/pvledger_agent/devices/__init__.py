"""Reads inverters, meters and sensors. Nothing here can write to a device's registers."""

from pvledger_agent.devices.assemble import open_buses
from pvledger_agent.devices.bus import Bus
from pvledger_agent.devices.reading import Reading

__all__ = ["Bus", "Reading", "open_buses"]
