"""DS18B20 thermometers, through the Linux kernel's 1-Wire files."""

import re
from pathlib import Path

from pvledger_agent.devices.driver import Driver, Setup
from pvledger_agent.devices.errors import AnswerError, LinkError
from pvledger_agent.devices.interpret import Measurement

_REPORT = re.compile(rb"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.*t=(-?\d{1,6})\s*", re.S)
_MAX_REPORT = 256
#: Thousandths of °C that a sensor holds before its first conversion: the real one, and some clones.
_POWER_ON, _CLONE_POWER_ON = 85_000, 25_000
_JUMP = 5_000


def parse_report(report: bytes, previous: int | None = None) -> tuple[int, bool]:
    """Thousandths of °C in the text of ``w1_slave``, and whether that is a power-on value."""
    match = _REPORT.fullmatch(report[:_MAX_REPORT])
    if match is None or match[2] == b"NO":  # the kernel may then repeat an earlier temperature
        raise AnswerError("its reading is damaged. Check the wiring and the pull-up resistor.")
    scratchpad, value = bytes.fromhex(match[1].decode()), int(match[3])
    if not any(scratchpad):
        raise AnswerError("its data line is held low. Check the wiring.")
    jumped = previous is not None and abs(value - previous) > _JUMP
    suspect = value == _POWER_ON or (value == _CLONE_POWER_ON and jumped)
    return value, suspect and scratchpad[6] == 0x0C


class OneWireDriver(Driver):
    """Reads one sensor's file, which makes it convert, and gives the field ``t``."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._folder = Path(self.link.endpoint.place)
        self._previous: int | None = None
        self.identity["serial"] = self._folder.name

    def connect(self) -> None:
        """There is nothing to keep open."""

    def measure(self) -> Measurement:
        try:
            with (self._folder / "w1_slave").open("rb") as file:
                report = file.read(_MAX_REPORT)
        except OSError as error:
            raise LinkError(
                f"cannot read {self._folder}: {error.strerror}. Check the wiring, the sensor's id, "
                "and that 1-Wire is switched on; `pvledger agent scan w1://` lists the sensors."
            ) from None
        self._previous, powering_on = parse_report(report, self._previous)
        if powering_on:
            raise AnswerError("gave its power-on value, not a temperature. Check its supply.")
        return self.interpreter.from_fields({"t": self._previous})
