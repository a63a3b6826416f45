"""``pvledger agent init``."""

import shlex
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click

from pvledger.channels import CHANNELS
from pvledger.config import AgentSettings, Array, Device, MqttSettings, Site, parse_config
from pvledger.errors import UserError, did_you_mean
from pvledger.output import note
from pvledger.schema import build
from pvledger_agent.commission.template import site_file, suggest_channels
from pvledger_agent.devices import open_buses
from pvledger_agent.devices.assemble import Placed, place
from pvledger_agent.profiles import builtin_names, load_profile

T = TypeVar("T")

_QUESTIONS = {
    "id": ("--site", "A short name for the site", str),
    "latitude": ("--latitude", "Latitude in degrees, north positive", float),
    "longitude": ("--longitude", "Longitude in degrees, east positive", float),
    "timezone": ("--timezone", "Time zone, such as America/Denver", str),
    "tilt": ("--tilt", "Tilt in degrees from horizontal", float),
    "azimuth": ("--azimuth", "Azimuth in degrees east of north (south is 180)", float),
    "rating_stc_w": ("--rating-stc-w", "DC nameplate of the array, in W", float),
}


@click.command()
@click.option(
    "--config",
    "--output",
    "path",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    default="site.toml",
    show_default=True,
    help="The file to write; - for standard output.",
)
@click.option("--site", "site_id", metavar="ID", help="A short name for the site.")
@click.option("--latitude", type=float, help="Degrees, north positive.")
@click.option("--longitude", type=float, help="Degrees, east positive.")
@click.option("--timezone", metavar="ZONE", help="Such as America/Denver. UTC if not given.")
@click.option("--array", "array_id", default="main", metavar="ID", help="A name for the array.")
@click.option("--tilt", type=float, help="Degrees from horizontal.")
@click.option("--azimuth", type=float, help="Degrees east of north; south is 180.")
@click.option("--mount", type=click.Choice(["fixed", "one-axis", "two-axis"]), default="fixed")
@click.option("--rating-stc-w", type=float, help="The DC nameplate, in W.")
@click.option("--gamma-pdc", type=float, default=Array.gamma_pdc, help="Change of power per °C.")
@click.option(
    "--device",
    "devices",
    multiple=True,
    metavar="ID,PROFILE,URL[,UNIT]",
    help="A device, such as inv,sunspec,tcp://192.168.1.20:502,126. Repeatable.",
)
@click.option(
    "--channel",
    "channels",
    multiple=True,
    metavar="CHANNEL=DEVICE.POINT[,...]",
    help="Replace the suggested source of a channel; nothing after = drops it. Repeatable.",
)
@click.option("--mqtt", metavar="URL", help="The hub's broker.")
@click.option("--state-dir", default=AgentSettings.state_dir, metavar="DIR", help="For the ledger.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(path: Path, devices: Sequence[str], channels: Sequence[str], **flags: Any) -> None:
    """Write a commented site file. What the options leave open is asked for.

    Channels are suggested from the devices' profiles. No device is contacted: use `agent scan`
    before this, and `agent read` after it.
    """
    to_file = str(path) != "-"
    if to_file and path.exists() and not flags["force"]:
        raise UserError(f"{path} exists. Choose another with --config, or add --force.")
    interview = not devices
    site, array = _site(flags, interview), _array(flags)
    placed = [_device(text, path.parent) for text in devices] or _ask_devices(path.parent)
    if len({each.device.id for each in placed}) < len(placed):
        raise UserError("Two of the devices have the same id. Give each its own.")
    mqtt = flags["mqtt"]
    if interview and mqtt is None:
        mqtt = _ask("--mqtt", "The broker's URL (none to log only)", _broker, default="none")
    sources = suggest_channels((each.device.id, each.profile) for each in placed)
    sources = {name: each for name, each in (sources | _channels(channels)).items() if each}
    if not sources:
        raise UserError("No channel follows from these devices. Name one with --channel.")
    text = site_file(site, array, sources, [p.device for p in placed], flags["state_dir"], mqtt)
    open_buses(replace(parse_config(tomllib.loads(text)), folder=path.parent))
    if not to_file:
        click.echo(text, nl=False)
        return
    path.write_text(text, encoding="utf-8")
    for name, each in sources.items():
        note(f"  {name} = {', '.join(each)}")
    note(f"Wrote {path} with these channels.")
    note(f"Next: pvledger agent read --config {shlex.quote(str(path))}")


def _site(flags: dict[str, Any], interview: bool) -> dict[str, Any]:
    given = {name: flags[name] for name in ("latitude", "longitude", "timezone")}
    if not interview and given["timezone"] is None:
        given["timezone"] = "UTC"
    valid = {"id": "site", "latitude": 0, "longitude": 0}
    return _complete(Site, valid, {"id": flags["site_id"], **given})


def _array(flags: dict[str, Any]) -> dict[str, Any]:
    geometry = ("tilt", "azimuth") if flags["mount"] == "fixed" else ("mount",)
    if "mount" in geometry and (flags["tilt"], flags["azimuth"]) != (None, None):
        raise UserError("--tilt and --azimuth are for a fixed array. Leave them out for a tracker.")
    given = {name: flags[name] for name in (*geometry, "rating_stc_w", "gamma_pdc")}
    return _complete(Array, {}, {"id": flags["array_id"], **given})


def _complete(table: type[Any], valid: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A table's keys, with those that are None asked for. Each is checked among ``valid`` ones."""
    build(table, valid | {name: value for name, value in given.items() if value is not None})

    def ask(name: str) -> Any:
        flag, question, kind = _QUESTIONS[name]

        def check(text: str) -> Any:
            build(table, valid | {name: (value := click.types.convert_type(kind)(text))})
            return value

        return _ask(flag, question, check, "UTC" if name == "timezone" else None)

    return {name: ask(name) if value is None else value for name, value in given.items()}


def _ask(flag: str, question: str, check: Callable[[str], T], default: str | None = None) -> T:
    """Ask until the answer passes."""
    while True:
        try:
            return check(click.prompt(question, default, err=True).strip())
        except (UserError, click.BadParameter) as error:
            note(str(error))
        except click.Abort:
            note("")
            raise UserError(f"Nothing was written. Answer the question, or give {flag}.") from None


def _ask_devices(folder: Path) -> list[Placed]:
    note(f"Profiles: {', '.join(builtin_names())}, or the path of your own.")
    placed: list[Placed] = []

    def new_id(text: str) -> str:
        if text in (each.device.id for each in placed):
            raise UserError(f"There is a device {text!r} already.")
        return Device(text, "", "").id

    while True:
        default = "done" if placed else "inv"
        if (
            name := _ask("--device", "A short name for the next device", new_id, default)
        ) == "done":
            if placed:
                return placed
            continue
        placed.append(_ask_device(name, folder))


def _ask_device(name: str, folder: Path) -> Placed:
    def known(text: str) -> str:
        load_profile(text, folder)
        return text

    profile = _ask("--device", "Its profile", known)
    question = "Its URL, such as tcp://HOST:502 or serial:///dev/ttyUSB0"
    placed = _ask("--device", question, lambda url: place(Device(name, profile, url), folder))
    protocol = placed.profile.protocol
    if protocol == "sdi12":
        return _ask("--device", "Its address", lambda text: _addressed(placed, text, folder), "0")
    if protocol in ("modbus", "sunspec"):
        default = str(placed.profile.connection.unit)
        return _ask("--device", "Its unit id", lambda t: _addressed(placed, t, folder), default)
    return placed


def _device(text: str, folder: Path) -> Placed:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) not in (3, 4):
        raise UserError(f"--device is {text!r}, but must be ID,PROFILE,URL or ID,PROFILE,URL,UNIT.")
    placed = place(Device(parts[0], parts[1], parts[2]), folder)
    return _addressed(placed, parts[3], folder) if parts[3:] else placed


def _addressed(placed: Placed, text: str, folder: Path) -> Placed:
    """The device with that unit id, or SDI-12 address."""
    if placed.profile.protocol == "sdi12":
        return place(replace(placed.device, address=text), folder)
    if not (text.isdecimal() and len(text) <= 3 and int(text) <= 255):
        raise UserError(f"The unit id is {text!r}, but must be a number from 0 to 255.")
    return place(replace(placed.device, unit=int(text)), folder)


def _broker(text: str) -> str | None:
    return None if text in ("none", "") else MqttSettings(text).url


def _channels(options: Sequence[str]) -> dict[str, list[str]]:
    channels = {}
    for option in options:
        name, equals, sources = option.partition("=")
        if not equals or name.strip() not in CHANNELS:
            hint = did_you_mean(name.strip(), CHANNELS) if equals else ""
            raise UserError(f"--channel is {option!r}, but must be CHANNEL=DEVICE.POINT. {hint}")
        channels[name.strip()] = [source.strip() for source in sources.split(",") if source.strip()]
    return channels
