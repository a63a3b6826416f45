"""Victron's VE.Direct text protocol."""

import re

from pvledger_agent.devices.driver import Setup
from pvledger_agent.devices.stream import Fields, StreamDriver

MAX_FRAME = 1024

_LAST_LABEL = b"\r\nChecksum\t"
_HEX_MESSAGE = re.compile(rb":[0-9A-Fa-f]*\n")
_ANY_HEX = b"(?:%b)*" % _HEX_MESSAGE.pattern
_FRAME_END = re.compile(_ANY_HEX.join(bytes([byte]) for byte in _LAST_LABEL) + b".", re.DOTALL)
_FIELD = re.compile(rb"([A-Za-z0-9#_]{1,16})\t([ -~]{0,64})")
_FIRST_FIELD = re.compile(rb"\r\n[A-Za-z0-9#_]{1,16}\t")
_IDENTITY = {"model": "PID", "serial": "SER#", "firmware": "FW"}
_SWITCH = {"ON": 1.0, "OFF": 0.0}


class VeDirectParser:
    """Turns bytes into frames of label and text.

    The checksum is one raw byte, which may be any, so the stream cannot be read by lines. HEX
    messages may come anywhere before it, and are no part of the sum.
    """

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[dict[str, str]]:
        """The frames that these bytes complete and whose checksum is right."""
        frames = []
        buffer, start = self.unfinished + data, 0
        while end := _FRAME_END.search(buffer, start):
            text = _HEX_MESSAGE.sub(b"", buffer[start : end.end() - 1][-MAX_FRAME:])
            if frame := _frame(text, checksum=buffer[end.end() - 1]):
                frames.append(frame)
            start = end.end()
        self.unfinished = buffer[start:][-MAX_FRAME:]
        return frames


def _frame(text: bytes, checksum: int) -> dict[str, str]:
    """The fields of a frame, after any noise that precedes it; none unless all are sound."""
    first = _FIRST_FIELD.search(text)
    if first is None or (sum(text[first.start() :]) + checksum) % 256:
        return {}
    lines = text[first.start() :].removesuffix(_LAST_LABEL).split(b"\r\n")[1:]
    fields = [match for line in lines if (match := _FIELD.fullmatch(line))]
    frame = {match[1].decode(): match[2].decode() for match in fields}
    return frame if len(frame) == len(lines) else {}


def number(text: str) -> float | None:
    """A field as a number: decimal, hexadecimal, or ON and OFF as 1 and 0."""
    if re.fullmatch(r"-?\d+|0x[0-9A-Fa-f]+", text):
        return float(int(text, 16 if "x" in text else 10))
    return _SWITCH.get(text.upper())


class VeDirectDriver(StreamDriver):
    """Listens to one charge controller or battery monitor."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._parser = VeDirectParser()

    def parse(self, data: bytes) -> list[Fields]:
        frames = self._parser.feed(data)
        for frame in frames:
            told = {name: frame[label] for name, label in _IDENTITY.items() if frame.get(label)}
            self.identity = self.identity | told
        return [{label: number(text) for label, text in frame.items()} for frame in frames]
