"""The ``[[device]]`` tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pvledger.schema import check_id, key


@dataclass(frozen=True)
class Calibration:
    """A point's correction: value = sign × gain × reading + offset."""

    gain: float = key(1.0, 1e-9, 1e9, "Use sign = -1 to reverse a reading.")
    offset: float = 0.0
    sign: Literal[1, -1] = 1

    def apply(self, reading: float) -> float:
        """The corrected value."""
        return self.sign * self.gain * reading + self.offset


@dataclass(frozen=True)
class Device:
    """An inverter, meter or sensor, and how to reach it."""

    id: str
    profile: str
    url: str
    unit: int | None = key(None, 0, 255)
    calibration: Mapping[str, Calibration] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_id(self.id)
