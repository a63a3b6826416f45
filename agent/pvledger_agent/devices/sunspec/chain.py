"""Finds a device's SunSpec map and walks its models."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from pvledger_agent.devices.errors import AnswerError, NoReplyError, RefusedError
from pvledger_agent.devices.registers import Read, swap_words

BASES = (40000, 0, 50000)
MARKER = b"SunS"
END = 0xFFFF

_MAX_MODELS = 200


class Model(NamedTuple):
    """A model's id, the address of that id, and how many registers follow its two of header."""

    id: int
    address: int
    length: int


def find_base(read: Read, bases: Sequence[int], patient: bool) -> int:
    """The first base address that holds the marker. Silence ends the search unless ``patient``."""
    silent: dict[int, NoReplyError] = {}
    for base in bases:
        try:
            if _is_marked(read, base):
                return base
        except NoReplyError as error:
            if not patient:
                raise
            silent[base] = error
    if len(silent) == len(bases):
        raise silent[bases[0]]
    for base in silent:  # the device is there, so it may just have missed a request
        with suppress(NoReplyError):
            if _is_marked(read, base):
                return base
    raise AnswerError(
        f"answers, but has no SunSpec map at address {', '.join(map(str, sorted(bases)))}. "
        "Check the unit id (SMA uses 126), or give base_address or another profile."
    )


def _is_marked(read: Read, base: int) -> bool:
    try:
        marker = read(3, base, 2)
    except RefusedError:
        return False
    if marker == swap_words(MARKER):
        raise AnswerError("its SunSpec words are swapped. Set the device itself to big-endian.")
    return marker == MARKER


def walk(read: Read, base: int) -> tuple[list[Model], bool]:
    """The models in order, and whether an exception or silence cut the chain short there."""
    models: list[Model] = []
    address = base + 2
    while address <= 0xFFFE and len(models) < _MAX_MODELS:
        try:
            header = read(3, address, 2)
        except (RefusedError, NoReplyError):
            if len(models) < 2:
                raise
            return models, True
        model = Model(int.from_bytes(header[:2]), address, int.from_bytes(header[2:]))
        address += 2 + model.length
        if model.id in (0, END) or address > 0x10000:
            break
        models.append(model)
    return models, False
