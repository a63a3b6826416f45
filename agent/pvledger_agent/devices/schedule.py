"""Whose turn it is on a shared bus. Time comes in as an argument, in seconds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

Health = Literal["unknown", "prompt", "slow", "failing"]

#: The share of the time for which all failing devices together may hold up the others.
SHARE = 0.08
#: A reading stands for longer than this, so answers this far apart still cover all the time.
LONGEST_CYCLE_SECONDS = 25.0

#: A device saves up its share for this part of an interval, or these seconds if that is longer,
#: so that a short run of failures is retried at once.
_SAVED_INTERVALS, _SAVED_SECONDS = 0.1, 30.0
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
    rest_until: float = -math.inf


class Schedule:
    """Polls prompt devices every period, and rations the time of slow and failing ones.

    A round that overruns the period has cost the prompt devices samples. A failing device in it
    then rests until the time that it took is no more than its part of :data:`SHARE`. Slow devices
    rest for as long as they took, within :data:`LONGEST_CYCLE_SECONDS`; if they cannot keep within
    that, they are rationed like failing ones. With no prompt device to protect, none rests.
    """

    def __init__(self, devices: Iterable[str], period: float, interval: float) -> None:
        self._standings = {device: _Standing() for device in devices}
        self._period = period
        self._saved = max(_SAVED_INTERVALS * interval, _SAVED_SECONDS)
        self._began = math.inf

    def judge(self, response_seconds: float) -> Health:
        """The health of a device that answered in that time."""
        return "slow" if response_seconds > max(self._period / 2, _SLOW_SECONDS) else "prompt"

    def due(self, now: float) -> list[str]:
        """The devices to poll now: the prompt ones first, and beside them one failing at most."""
        self._began = min(self._began, now)
        protect = any(standing.health == "prompt" for standing in self._standings.values())
        due = [
            device
            for device, standing in self._standings.items()
            if now >= standing.retry_at and not (protect and now < standing.rest_until)
        ]
        failing = [device for device in due if self._standings[device].health == "failing"]
        if protect and failing:
            chosen = min(failing, key=lambda device: self._standings[device].retry_at)
            due = [device for device in due if device == chosen or device not in failing]
        return sorted(due, key=lambda device: self._standings[device].health != "prompt")

    def record(self, turns: Mapping[str, Turn], now: float) -> None:
        """Take note of a round that has just ended."""
        forgiven = {device for device in turns if self._has_clean_record(device, now)}
        for device, turn in turns.items():
            self._standings[device].health = turn.health
            self._back_off(self._standings[device], now)
        troubled = sum(standing.health != "prompt" for standing in self._standings.values())
        if troubled == len(self._standings) or _total(turns.values()) <= self._period:
            return
        slow = _total(turn for turn in turns.values() if turn.health == "slow")
        spare = LONGEST_CYCLE_SECONDS - _total(t for t in turns.values() if t.health != "failing")
        for device, turn in turns.items():
            standing = self._standings[device]
            if turn.health == "slow" and spare >= 0:
                standing.rest_until = max(standing.rest_until, now + min(slow, spare))
            elif turn.health != "prompt":
                since = max(standing.rest_until, now - self._saved, self._began)
                standing.rest_until = since + turn.seconds * troubled / SHARE
                if device in forgiven:
                    standing.rest_until = min(standing.rest_until, now)
                    standing.retry_at = -math.inf  # ahead of those that have failed for longer

    def _has_clean_record(self, device: str, now: float) -> bool:
        """Whether it has been answering, so that one lost reply is no reason for a rest."""
        standing = self._standings[device]
        return standing.health == "prompt" and standing.rest_until < now - self._saved

    def _back_off(self, standing: _Standing, now: float) -> None:
        if standing.health != "failing":
            standing.backoff, standing.retry_at = 0.0, -math.inf
            return
        standing.retry_at = now + standing.backoff
        longest = min(_MAX_BACKOFF_PERIODS * self._period, _MAX_BACKOFF_SECONDS)
        standing.backoff = min(2 * standing.backoff or self._period / 2, longest)


def _total(turns: Iterable[Turn]) -> float:
    return sum(turn.seconds for turn in turns)
