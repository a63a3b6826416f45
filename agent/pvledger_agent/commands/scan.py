"""``pvledger agent scan``."""

import math
import re
import sys
from collections.abc import Sequence

import click

from pvledger.config import Device
from pvledger.errors import UserError
from pvledger.output import note, print_json, printable, table
from pvledger_agent.commission.identify import Found
from pvledger_agent.commission.scan import Scan
from pvledger_agent.commission.template import device_table
from pvledger_agent.devices.endpoint import W1_FOLDER, Endpoint, parse_url
from pvledger_agent.profiles.units import unit_by_name

_HEADLINES = ("ac_power", "dc_power", "irradiance", "wind_speed", "temperature", "temp_air")


@click.command()
@click.argument("target")
@click.option("--units", metavar="LIST", help="Try only these Modbus unit ids, such as 1-10,126.")
@click.option(
    "--timeout",
    type=click.FloatRange(0.01, 60),
    metavar="SECONDS",
    help="Wait this long for each reply. Raise it for slow devices.",
)
@click.option(
    "--connect-pause",
    type=click.FloatRange(0, 60),
    default=0.0,
    metavar="SECONDS",
    help="Wait after connecting. A Huawei inverter needs 1 to 5.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(
    target: str, units: str | None, timeout: float | None, connect_pause: float, as_json: bool
) -> None:
    """Find the devices on one serial port or host, and say what they are. It only reads.

    \b
    TARGET is one of:
      /dev/ttyUSB0                      the usual baud rates and parities
      serial:///dev/ttyUSB0?baud=9600   only the settings that you leave open
      tcp://HOST:PORT, or HOST:PORT     Modbus TCP
      rtu+tcp://HOST:PORT               RTU through a gateway
      w1://                             1-Wire thermometers

    Likely unit ids come first, and Ctrl-C stops with what has been found. The status is 0 if
    anything was found, and 1 if not.
    """
    endpoint, progress = _endpoint(target), _Progress()
    if math.isnan((timeout or 0) + connect_pause):
        raise UserError("--timeout and --connect-pause take a number of seconds.")
    scan = Scan(endpoint, progress.show, _units(units) if units else None, timeout, connect_pause)
    devices: list[Found] = []
    try:
        for found in scan.run():
            devices.append(found)
            progress.say(f"Found: {', '.join(filter(None, _row(found)[1:4]))}")
    except KeyboardInterrupt:
        progress.say("Stopped early.")
    except UserError as error:
        if not devices:
            raise
        progress.say(f"Stopped early: {error}")
    progress.clear()
    if as_json:
        print_json({"devices": devices})
    elif devices:
        click.echo(_report(devices))
    if not devices:
        note(_nothing_found(endpoint, scan))
        raise SystemExit(1)


class _Progress:
    """One line that is rewritten on a terminal; elsewhere, a line for each stage."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()

    def show(self, stage: str, done: int, total: int) -> None:
        if self._terminal:
            click.echo(f"\r\x1b[K{stage}: {done + 1} of {total}", err=True, nl=False)
        elif done % 50 == 0:
            note(f"{stage}: {done + 1} of {total}")

    def say(self, message: str) -> None:
        self.clear()
        note(printable(message))

    def clear(self) -> None:
        if self._terminal:
            click.echo("\r\x1b[K", err=True, nl=False)


def _endpoint(target: str) -> Endpoint:
    if target == "w1://":
        return Endpoint("w1", W1_FOLDER)
    if "://" not in target:
        target = f"serial://{target}" if target.startswith("/") else f"tcp://{target}"
    return parse_url(target)


def _units(text: str) -> list[int]:
    units: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,3})(?:-(\d{1,3}))?\s*", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= 255:
            raise UserError(f"--units is {text!r}, but must be ids up to 255, such as 1-10,126.")
        units += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(units))


def _row(found: Found) -> tuple[str, str, str, str, str]:
    place = f"address {found.address}" if found.address else ""
    if found.unit is not None:
        place = "any unit" if found.any_unit else f"unit {found.unit}"
    profiles = " or ".join(found.profiles)
    profile = profiles if found.certain else f"probably {profiles}" if profiles else "unknown"
    identity = " ".join(
        found.identity.get(name, "") for name in ("manufacturer", "model", "serial")
    )
    values = [
        f"{name} {value:,.6g} {unit_by_name(name)}"
        for name in _HEADLINES
        if (value := found.points.get(name)) is not None
    ]
    return found.url, place, profile, identity.strip(), values[0] if values else ""


def _report(devices: Sequence[Found]) -> str:
    parts = [table(("url", "id", "profile", "device", "reads"), map(_row, devices), "<<<<<")]
    parts.append("For the site file:")
    for number, found in enumerate(devices, 1):
        profile = found.profiles[0] if found.profiles else "your-profile.toml"
        device = Device(f"device{number}", profile, found.url, found.unit, found.address)
        parts.append(device_table(device, commented=False))
    return "\n\n".join(parts)


def _nothing_found(endpoint: Endpoint, scan: Scan) -> str:
    if endpoint.scheme == "w1":
        advice = "Check the wiring and the pull-up resistor."
    elif endpoint.port:
        other = "rtu+tcp" if endpoint.scheme == "tcp" else "tcp"
        advice = f"Try {other}://, a longer --timeout, --connect-pause 5, or --units."
    elif scan.garbled:
        lines = ", ".join(map(str, sorted(scan.garbled)))
        advice = f"Something answered at {lines}, but garbled: try other settings, or swap A and B."
    else:
        advice = "Check the power, try swapping A and B, or give a longer --timeout or --units."
    return printable(f"Nothing found on {endpoint}. {advice}")
