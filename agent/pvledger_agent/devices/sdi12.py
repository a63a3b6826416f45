"""SDI-12 sensors behind a USB adapter, which does the line's timing and passes text."""

import re
from collections.abc import Iterator
from itertools import chain

from pymodbus.framer import FramerRTU

from pvledger_agent.devices.driver import Driver, Setup
from pvledger_agent.devices.errors import AnswerError, NoReplyError
from pvledger_agent.devices.interpret import Measurement
from pvledger_agent.devices.lines import Lines

_VALUE = re.compile(rb"[+-](?:\d{1,9}\.?\d{0,9}|\.\d{1,9})")
_ECHO_OR_NOISE = re.compile(rb"^[^0-9A-Za-z]*(?:\w{1,4}![^0-9A-Za-z]*)?")
_MAX_WAIT_SECONDS = 120
_ATTEMPTS = 3


def crc(text: bytes) -> bytes:
    """The three characters that follow ``text``: Modbus's CRC, but begun at 0."""
    value = 0
    for byte in text:
        value = value >> 8 ^ FramerRTU.crc16_table[(value ^ byte) & 0xFF]
    return bytes(0x40 | value >> shift & 0x3F for shift in (12, 6, 0))


def parse_values(reply: bytes, with_crc: bool) -> list[float] | None:
    """The values in a data reply, which begins with the address; None if it is damaged."""
    if with_crc:
        reply, check = reply[:-3], reply[-3:]
        if not reply or crc(reply) != check:
            return None
    values = _VALUE.findall(reply, 1)
    return [float(value) for value in values] if b"".join(values) == reply[1:] else None


def parse_identity(reply: bytes) -> dict[str, str]:
    """The reply to ``aI!``, in which what follows the version is usually a serial number."""
    text = "".join(chr(byte) if 32 <= byte < 127 else " " for byte in reply)
    parts = {
        "manufacturer": text[3:11],
        "model": text[11:17],
        "firmware": text[17:20],
        "serial": text[20:33],
    }
    return {name: part.strip() for name, part in parts.items() if part.strip()}


class Sdi12Driver(Driver):
    """Starts a measurement, waits for it, and fetches its values as the fields 1, 2, ..."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.address = (self.device.address or "0").encode()
        self._crc = self.profile.sdi12.crc
        self._identifies = True
        self._lines = Lines()
        self._unread: list[bytes] = []

    def identify(self) -> None:
        """Ask the sensor what it is."""
        reply = self._ask("I", rb"\d\d.*")
        self.identity = self.identity | parse_identity(reply)
        self._crc = self.profile.sdi12.crc and int(reply[1:3]) >= 13  # CRCs came with version 1.3

    def prepare(self) -> None:
        if self._identifies:
            try:
                self.identify()
            except NoReplyError:
                self.measure()  # raises, unless it is only this command that goes unanswered
                self._identifies = False

    def measure(self) -> Measurement:
        kind, number = self.profile.sdi12.command[0], self.profile.sdi12.command[1:]
        command = f"{kind}{'C' if self._crc else ''}{number}"
        values = self._data(command) if kind == "R" else self._measurement(command)
        fields = {point.field or "": None for point in self.profile.points.values()}
        return self.interpreter.from_fields(fields | {str(n): v for n, v in enumerate(values, 1)})

    def _measurement(self, command: str) -> list[float]:
        reply = self._ask(command, rb"\d{4,5}")
        seconds, count = int(reply[1:4]), int(reply[4:])
        if seconds > _MAX_WAIT_SECONDS:
            raise AnswerError(f"needs {seconds} s to measure; the limit is {_MAX_WAIT_SECONDS} s")
        if seconds:
            next(self._replies(rb"", seconds), None)  # its bare address says that it is ready
        values: list[float] = []
        for page in range(10):
            if len(values) >= count or not (more := self._data(f"D{page}")):
                break
            values += more
        if len(values) != count:
            raise AnswerError("sent another number of values than it announced")
        return values

    def _data(self, command: str) -> list[float]:
        for _ in range(_ATTEMPTS):
            reply = self._ask(command, rb".+" if self._crc else rb".*")
            if (values := parse_values(reply, self._crc)) is not None:
                return values
        raise AnswerError("its replies are damaged or fail their CRC. Check the wiring.")

    def _ask(self, command: str, pattern: bytes) -> bytes:
        """The reply that matches the pattern after the sensor's address."""
        self._lines, self._unread = Lines(), []
        self.link.send(self.address + command.encode() + b"!")
        if reply := next(self._replies(pattern, self.link.timing.timeout), None):
            return reply
        self.link.recover()
        raise NoReplyError(
            f"no reply from SDI-12 address {self.address.decode()}. Check its power, its address "
            f"and the adapter's settings ({self.link.line})."
        )

    def _replies(self, pattern: bytes, seconds: float) -> Iterator[bytes]:
        for chunk in chain([b""], self.link.chunks(seconds)):
            self._unread += self._lines.feed(chunk)
            while self._unread:
                line = _ECHO_OR_NOISE.sub(b"", self._unread.pop(0))
                if re.fullmatch(self.address + pattern, line):
                    yield line
