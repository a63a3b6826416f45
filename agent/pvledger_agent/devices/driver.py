"""What a bus asks of the code for each protocol."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from importlib import import_module

from pvledger.config import Device
from pvledger_agent.devices.interpret import Interpreter, Measurement
from pvledger_agent.devices.links import Link
from pvledger_agent.devices.modbus import Client, Request
from pvledger_agent.profiles import Profile

#: Protocol: (module, class). A driver is imported only if a site uses it.
_DRIVERS = {
    "modbus": ("mapped", "MappedDriver"),
    "sunspec": ("sunspec.driver", "SunSpecDriver"),
    "sdi12": ("sdi12", "Sdi12Driver"),
    "vedirect": ("vedirect", "VeDirectDriver"),
    "nmea": ("nmea", "NmeaDriver"),
    "onewire": ("onewire", "OneWireDriver"),
}


@dataclass(frozen=True)
class Setup:
    """A device with its profile and its bus. ``wanted`` is None when commissioning: read all."""

    device: Device
    profile: Profile
    client: Client
    wanted: frozenset[str] | None = None


class Driver(ABC):
    """Talks to one device. Its methods raise DeviceError when they get no usable answer."""

    def __init__(self, setup: Setup) -> None:
        self.device, self.profile, self.wanted = setup.device, setup.profile, setup.wanted
        self.link: Link = setup.client.link
        self.interpreter = Interpreter(self.profile)
        known = {"manufacturer": self.profile.manufacturer, "model": self.profile.model}
        self.identity = {name: text for name, text in known.items() if text}

    def offers(self, point: str) -> bool:
        """Whether a device of this kind can have that point."""
        return point in self.point_names()

    def point_names(self) -> list[str]:
        """The points to suggest to a user."""
        return self.profile.public_points()

    def connect(self) -> None:
        """Open the way to the device, unless it is open."""
        self.link.open()

    def prepare(self) -> None:  # noqa: B027
        """Learn what the device is. This is called first, after a failure, and once a minute."""

    @abstractmethod
    def measure(self) -> Measurement | None:
        """The present values; None if a sensor that talks unasked has said nothing new."""


class ModbusDriver(Driver):
    """A driver that reads registers."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        device, modbus = self.device, self.profile.modbus
        self.client = setup.client
        self.unit = self.profile.connection.unit if device.unit is None else device.unit
        self.modbus = replace(
            modbus,
            word_order=device.word_order or modbus.word_order,
            max_registers=device.max_registers or modbus.max_registers,
        )

    def read(self, function: int, address: int, length: int) -> bytes:
        """The bytes of some registers, in one request."""
        return self.client.read(Request(self.unit, function, address, length))

    def read_long(self, function: int, address: int, length: int) -> bytes:
        """The bytes of some registers, in as many requests as the device needs."""
        step, end = self.modbus.max_registers, address + length
        return b"".join(
            self.read(function, start, min(step, end - start))
            for start in range(address, end, step)
        )


def make_driver(setup: Setup) -> Driver:
    """The driver for a profile's protocol."""
    module, name = _DRIVERS[setup.profile.protocol]
    driver: Driver = getattr(import_module(f"{__package__}.{module}"), name)(setup)
    return driver
