"""Wind sensors that send NMEA 0183 MWV sentences."""

import re
from functools import reduce
from operator import xor

from pvledger_agent.devices.driver import Setup
from pvledger_agent.devices.lines import Lines
from pvledger_agent.devices.stream import Fields, StreamDriver
from pvledger_agent.profiles.units import conversion

_NUMBER = rb"(\d{1,4}(?:\.\d*)?|)"
_SENTENCE = re.compile(
    rb"\$(\w\wMWV,%b,[RT]?,%b,([KMNS]?),([AV]))\*([0-9A-Fa-f]{2})" % (_NUMBER, _NUMBER)
)
_UNITS = {b"K": "km/h", b"M": "m/s", b"N": "knots", b"S": "mph"}


class NmeaParser:
    """Turns bytes into the fields ``speed`` (m/s) and ``angle`` (°), None if marked invalid."""

    def __init__(self) -> None:
        self.lines = Lines()

    def feed(self, data: bytes) -> list[Fields]:
        """The wind sentences that these bytes complete and whose checksum is right."""
        return [
            _fields(*match.group(2, 3, 4, 5))
            for line in self.lines.feed(data)
            for match in _SENTENCE.finditer(line)
            if reduce(xor, match[1]) == int(match[6], 16)
        ]


def _fields(angle: bytes, speed: bytes, unit: bytes, status: bytes) -> Fields:
    valid = status == b"A"
    return {
        "speed": float(speed) * conversion(_UNITS[unit])[1] if valid and speed and unit else None,
        "angle": float(angle) if valid and angle else None,
    }


class NmeaDriver(StreamDriver):
    """Listens to one wind sensor."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._parser = NmeaParser()

    def parse(self, data: bytes) -> list[Fields]:
        return self._parser.feed(data)
