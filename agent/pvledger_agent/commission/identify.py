"""Works out what a device is by reading it with each profile in turn."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

from pvledger.config import Device
from pvledger_agent.devices.driver import Driver, Setup, make_driver
from pvledger_agent.devices.errors import AnswerError, NoReplyError
from pvledger_agent.devices.mapped import MappedDriver
from pvledger_agent.devices.modbus import Client
from pvledger_agent.profiles import Profile, builtin_names, load_profile


@dataclass(frozen=True)
class Found:
    """A device that answered, as its site-file keys, with the profiles that fit it, best first.

    It is ``certain`` if it said what it is; otherwise its registers merely look right.
    """

    url: str
    unit: int | None = None
    address: str | None = None
    profiles: tuple[str, ...] = ()
    certain: bool = False
    identity: Mapping[str, str] = field(default_factory=dict)
    points: Mapping[str, float | None] = field(default_factory=dict)
    any_unit: bool = False


@cache
def builtin_profiles() -> dict[str, Profile]:
    """Every built-in profile by its name."""
    return {name: load_profile(name) for name in builtin_names()}


def driver_for(
    client: Client, profile: str, unit: int | None = None, address: str | None = None
) -> Driver:
    """A driver that reads all points of a device which has no site file yet."""
    device = Device("found", profile, str(client.link.endpoint), unit, address)
    return make_driver(Setup(device, builtin_profiles()[profile], client))


def describe(driver: Driver, url: str, others: tuple[str, ...] = (), certain: bool = True) -> Found:
    """What a driver reads. It raises DeviceError if the device is not of its kind."""
    driver.connect()
    driver.prepare()
    measurement = driver.measure()
    device, points = driver.device, measurement.points if measurement else {}
    profiles = (device.profile, *others)
    return Found(url, device.unit, device.address, profiles, certain, driver.identity, points)


def identify_modbus(client: Client, url: str, unit: int) -> Found:
    """A unit that is known to answer: SunSpec, or whichever register profiles fit, or unknown."""
    with suppress(AnswerError, NoReplyError):
        return describe(driver_for(client, "sunspec", unit), url)
    profiles = builtin_profiles()
    fitting = [name for name in profiles if _fits(client, name, unit)]
    fitting.sort(key=lambda name: _strength(profiles[name]), reverse=True)
    with suppress(AnswerError, NoReplyError):
        if fitting:
            driver = driver_for(client, fitting[0], unit)
            return describe(driver, url, tuple(fitting[1:]), certain=False)
    return Found(url, unit, profiles=tuple(fitting))


def _fits(client: Client, name: str, unit: int) -> bool:
    profile = builtin_profiles()[name]
    if not profile.signature:
        return False
    wanted = frozenset(point for condition in profile.signature for point in condition.points())
    driver = MappedDriver(Setup(Device("found", name, "", unit), profile, client, wanted))
    try:
        return driver.matches_signature()
    except (AnswerError, NoReplyError):
        return False


def _strength(profile: Profile) -> tuple[bool, int]:
    """A type code is the best evidence; after that, the number of conditions met."""
    coded = any(min(condition.values, default=0) > 255 for condition in profile.signature)
    return coded, len(profile.signature)
