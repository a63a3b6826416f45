"""Whose turn it is on a shared bus. Time comes in as an argument, in seconds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

Health = Literal["unknown", "prompt", "slow", "failing"]

#: The share of the time for which all troubled devices together may hold up the others.
SHARE = 0.05
#: A device saves up its share for this part of an interval, so a rare failure is retried at once.
_SAVED_INTERVALS = 0.25
#: An answer is slow if it takes over half of the sampling period, and over this many seconds.
_SLOW_SECONDS = 0.25
#: The back-off from a failing device doubles up to so many periods, or seconds if that is less.
_MAX_BACKOFF_PERIODS, _MAX_BACKOFF_SECONDS = 8, 30.0


class Turn(NamedTuple):
    """How a poll went, and for how long it held the bus."""

    health: Health
    seconds: float


@dataclass
class _Standing:
    health: Health = "unknown"
    backoff: float = 0.0
    retry_at: float = -math.inf
    repaid_at: float | None = None


class Schedule:
    """Polls prompt devices every period, and rations the time of slow and failing ones.

    When a round overruns the period, the troubled device in it has cost the others samples. It
    then rests until that time is no more than its part of :data:`SHARE`. Rests apply only while
    there is a prompt device to protect.
    """

    def __init__(self, devices: Iterable[str], period: float, interval: float) -> None:
        self._standings = {device: _Standing() for device in devices}
        self._period = period
        self._saved = _SAVED_INTERVALS * interval

    def judge(self, response_seconds: float) -> Health:
        """The health of a device that answered in that time."""
        return "slow" if response_seconds > max(self._period / 2, _SLOW_SECONDS) else "prompt"

    def due(self, now: float) -> list[str]:
        """The devices to poll in this round, the prompt ones first."""
        protect = any(standing.health == "prompt" for standing in self._standings.values())
        due = [
            device
            for device, standing in self._standings.items()
            if now >= standing.retry_at and not (protect and self._in_debt(standing, now))
        ]
        return sorted(due, key=lambda device: self._standings[device].health != "prompt")

    def record(self, turns: Mapping[str, Turn], now: float) -> None:
        """Take note of a round that has just ended."""
        for device, turn in turns.items():
            standing = self._standings[device]
            standing.health = turn.health
            self._back_off(standing, now)
            if standing.repaid_at is None:
                standing.repaid_at = now
        troubled = sum(standing.health != "prompt" for standing in self._standings.values())
        overran = sum(turn.seconds for turn in turns.values()) > self._period
        if not overran or troubled == len(self._standings):
            return
        for device, turn in turns.items():
            standing = self._standings[device]
            if turn.health != "prompt" and turn.seconds > min(self._period / 10, _SLOW_SECONDS):
                lost = math.ceil(turn.seconds / self._period) * self._period
                since = max(standing.repaid_at or 0, now - self._saved)
                standing.repaid_at = since + lost * troubled / SHARE

    def _back_off(self, standing: _Standing, now: float) -> None:
        if standing.health != "failing":
            standing.backoff, standing.retry_at = 0.0, -math.inf
            return
        standing.retry_at = now + standing.backoff
        longest = min(_MAX_BACKOFF_PERIODS * self._period, _MAX_BACKOFF_SECONDS)
        standing.backoff = min(2 * standing.backoff or self._period / 2, longest)

    @staticmethod
    def _in_debt(standing: _Standing, now: float) -> bool:
        return standing.repaid_at is not None and now < standing.repaid_at
