"""Groups points into few requests, and turns the replies into numbers."""

import math
import struct
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from pvledger_agent.devices.errors import NoReplyError, RefusedError
from pvledger_agent.profiles.format import Modbus, Point, words_in

#: Reads (function, address, length) from one device.
Read = Callable[[int, int, int], bytes]

_CODES = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "u64": "Q", "s64": "q", "f32": "f"}
_BAD_ADDRESS_OR_LENGTH = (2, 3)
_MAX_EXPONENT = 10


def swap_words(data: bytes) -> bytes:
    """The same 16-bit words in the opposite order."""
    return b"".join([data[i - 2 : i] for i in range(len(data), 0, -2)])


def text_of(data: bytes) -> str:
    """Registers as text: up to the first NUL, without blanks or control characters around it."""
    text = data.partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text)).strip()


class Register:
    """A point in registers, with all that its decoding needs worked out beforehand."""

    def __init__(self, name: str, point: Point, modbus: Modbus) -> None:
        assert point.address is not None
        self.name, self.point = name, point
        self.function = point.function or modbus.function
        self.address, self.length = point.address, words_in(point.type)
        self.swapped = self.length > 1 and (point.word_order or modbus.word_order) == "lo-first"
        self.layout = struct.Struct(">" + _CODES.get(point.type, "d"))
        self.times, self.over, self.offset = point.scaling()
        missing = modbus.missing.get(point.type, ()) if point.missing is None else point.missing
        self.sentinels = [(raw % 65536**self.length).to_bytes(2 * self.length) for raw in missing]

    def decode(self, data: bytes, scale: int | None = None) -> float | None:
        """The reading, from its bytes on the wire and the content of its scale register."""
        if self.swapped:
            data = swap_words(data)
        if data in self.sentinels:
            return None
        value: float = self.layout.unpack(data)[0] * self.times
        over = self.over
        if scale is not None:
            if self.point.scale_by == "n":
                value *= scale
            elif abs(scale) > _MAX_EXPONENT:
                return None
            elif (scale < 0) == (self.point.scale_by == "10^n"):
                over *= 10 ** abs(scale)
            else:
                value *= 10 ** abs(scale)
        return value / over + self.offset if math.isfinite(value) else None


class _Span(NamedTuple):
    """Addresses from ``start`` up to ``end`` that should be read together, for these registers."""

    function: int
    start: int
    end: int
    registers: tuple[Register, ...]

    def blanks(self) -> dict[str, None]:
        return dict.fromkeys(register.name for register in self.registers)


class RegisterMap:
    """Reads one device's points.

    A value is read in the same request as its scale register wherever both fit in one. Otherwise
    the scale is read before and after, and the value is missing if the scale changed. A request
    that the device refuses is divided for good, so that one absent register costs no other.
    """

    def __init__(
        self, points: Mapping[str, Point], modbus: Modbus, wanted: Collection[str] | None = None
    ) -> None:
        registers = [Register(n, p, modbus) for n, p in points.items() if p.address is not None]
        spans = _merge(
            _spans(registers, modbus.max_registers), modbus.max_registers, modbus.max_gap
        )
        self._limit, self._reads_all = modbus.max_registers, wanted is None
        self._spans = [
            span
            for span in spans
            if wanted is None or any(register.name in wanted for register in span.registers)
        ]
        self.last_replies: list[tuple[int, bytes]] = []

    def read(self, read: Read) -> dict[str, float | None]:
        """Every point in the requests that hold a wanted one."""
        values: dict[str, float | None] = {}
        queue, self.last_replies = self._spans[::-1], []
        done, refusal = [], None
        while queue:
            span = queue.pop()
            try:
                values.update(self._read_span(span, read))
            except RefusedError as error:
                if error.code not in _BAD_ADDRESS_OR_LENGTH:
                    raise
                if parts := self._divide(span):
                    queue += parts[::-1]
                    continue
                values.update(span.blanks())
                refusal = refusal or error
            except NoReplyError:
                if not (self._reads_all and self.last_replies):
                    raise
                values.update(span.blanks())  # not every model of a family has every register
            done.append(span)
        if refusal and not self.last_replies:
            raise refusal
        self._spans = done
        return values

    def _read_span(self, span: _Span, read: Read) -> dict[str, float | None]:
        function, start, end, registers = span
        scales = (register.point.scale_address for register in registers)
        apart = [at for at in scales if at is not None and not start <= at < end]
        before = self._read_scales(function, apart, read)
        data = read(function, start, end - start)
        after = self._read_scales(function, apart, read)
        self.last_replies.append((start, data))
        values: dict[str, float | None] = {}
        for register in registers:
            first, at = 2 * (register.address - start), register.point.scale_address
            own = data[first : first + 2 * register.length]
            if at is None:
                values[register.name] = register.decode(own)
            elif at in before:
                steady = before[at] == after[at]
                values[register.name] = register.decode(own, before[at]) if steady else None
            else:
                values[register.name] = register.decode(own, _signed(data, at - start))
        return values

    def _read_scales(self, function: int, addresses: list[int], read: Read) -> dict[int, int]:
        if not addresses:
            return {}
        start, length = min(addresses), max(addresses) - min(addresses) + 1
        if length > min(self._limit, 8):
            return {at: _signed(read(function, at, 1), 0) for at in set(addresses)}
        data = read(function, start, length)
        return {at: _signed(data, at - start) for at in addresses}

    def _divide(self, span: _Span) -> list[_Span]:
        """Smaller requests for the same points: without gaps, else halves, else scales apart."""
        length = span.end - span.start
        spans = _spans(span.registers, length)
        for limit, gap in ((length, 0), ((length + 1) // 2, 0)):
            if len(parts := _merge(spans, limit, gap)) > 1:
                return parts
        parts = _merge(_spans(span.registers, 0), (length + 1) // 2, 0)
        return parts if parts[0][:3] != span[:3] else []


def _signed(data: bytes, index: int) -> int:
    return int.from_bytes(data[2 * index : 2 * index + 2], signed=True)


def _spans(registers: Iterable[Register], limit: int) -> list[_Span]:
    """One span per register, which takes in its scale register if the limit allows."""
    spans = []
    for register in registers:
        start, end = register.address, register.address + register.length
        at = register.point.scale_address
        if at is not None and max(end, at + 1) - min(start, at) <= limit:
            start, end = min(start, at), max(end, at + 1)
        spans.append(_Span(register.function, start, end, (register,)))
    return sorted(spans, key=lambda span: span[:3])


def _merge(spans: list[_Span], limit: int, gap: int) -> list[_Span]:
    """Sorted spans joined into requests of up to ``limit`` registers, across ``gap`` unused."""
    merged = spans[:1]
    for span in spans[1:]:
        last = merged[-1]
        end = max(last.end, span.end)
        near = span.function == last.function and span.start - last.end <= gap
        if near and (end - last.start <= limit or end == last.end):
            merged[-1] = _Span(last.function, last.start, end, last.registers + span.registers)
        else:
            merged.append(span)
    return merged
