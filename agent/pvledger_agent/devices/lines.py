"""Splits a byte stream into lines, with a bounded memory. No I/O."""

import re

MAX_LINE = 256


class Lines:
    """Lines end at CR or LF. Of a longer one than :data:`MAX_LINE`, only the end is kept."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that these bytes complete, less empty ones."""
        *lines, rest = re.split(rb"[\r\n]+", self.unfinished + data)
        self.unfinished = rest[-MAX_LINE:]
        return [line[-MAX_LINE:] for line in lines if line]
