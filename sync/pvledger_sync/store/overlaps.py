"""Makes one series of records that claim the same time, so that no energy is counted twice.

A restart, a clock step, a replaced or cloned card and imported history can all leave such records.
The store keeps every one. For analyses:

* the parts of one interval that one logger sampled before and after a restart are joined;
* of other rivals, the one that sampled more is taken, and a logger's before a file's;
* a record that overlaps only the end of the one before it is cut short, with its energy.
"""

from collections.abc import Mapping, MutableSequence, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan, nan

ENERGIES = ("dc_energy_wh", "ac_energy_wh")

#: An overlap of less than this share of the shorter record is clock jitter.
_JITTER = 0.01


@dataclass(frozen=True)
class Series:
    """Records in order of their ends, as columns. ``origin`` is None for imported rows."""

    end: Sequence[float]
    values: Mapping[str, MutableSequence[float]]
    flags: MutableSequence[str]
    origin: Sequence[object]

    def resolve(self) -> list[int]:
        """The rows to keep. Those that were joined or cut short are changed in place."""
        end, seconds = self.end, self.values["seconds"]
        kept: list[int] = []
        covered_to = -1e18
        for row, (stop, length) in enumerate(zip(end, seconds, strict=True)):
            if stop - length >= covered_to:
                kept.append(row)
            else:
                self._contest(row, kept)
            covered_to = stop
        self._drop_seen_recoveries(kept)
        return kept

    def _contest(self, row: int, kept: list[int]) -> None:
        """Settle a row against the kept rows that it overlaps."""
        inside = 0
        while inside < len(kept) and self._contains(row, kept[-1 - inside]):
            inside += 1
        rivals = kept[len(kept) - inside :]
        if not rivals and kept and self._contains(kept[-1], row):
            rivals = kept[-1:]
        if len(rivals) == 1 and self._are_parts(rivals[0], row):
            self._join(rivals[0], row)
        elif not rivals or self._merit([row]) > self._merit(rivals):
            del kept[len(kept) - len(rivals) :]
            if kept:
                self._cut(row, self.end[kept[-1]])
            kept.append(row)

    def _contains(self, outer: int, inner: int) -> bool:
        seconds = self.values["seconds"]
        slack = _JITTER * seconds[inner]
        return (
            self.end[outer] - seconds[outer] <= self.end[inner] - seconds[inner] + slack
            and self.end[inner] <= self.end[outer] + slack
        )

    def _merit(self, rows: Sequence[int]) -> float:
        """Seconds sampled; a file's count for a little less, and a stepped clock's for half."""
        seconds, coverage = self.values["seconds"], self.values["coverage"]
        return sum(
            seconds[row]
            * coverage[row]
            * (0.9 if self.origin[row] is None else 0.5 if "clock_step" in self.flags[row] else 1)
            for row in rows
        )

    def _are_parts(self, first: int, second: int) -> bool:
        seconds, coverage = self.values["seconds"], self.values["coverage"]
        return (
            self.origin[first] is not None
            and self.origin[first] == self.origin[second]
            and self._contains(first, second)
            and seconds[first] == seconds[second]
            and all("partial" in self.flags[row] for row in (first, second))
            and coverage[first] + coverage[second] <= 1 + _JITTER
        )

    def _join(self, row: int, other: int) -> None:
        coverage = self.values["coverage"]
        total = coverage[row] + coverage[other]
        weight = coverage[other] / total if total else 0.5
        for name, column in self.values.items():
            ours, theirs = column[row], column[other]
            if isnan(ours) or isnan(theirs):
                column[row] = theirs if isnan(ours) else ours
            elif name in (*ENERGIES, "recovered_wh"):
                column[row] = ours + theirs
            elif name == "ac_energy":  # a lifetime counter
                column[row] = max(ours, theirs)
            else:
                column[row] = ours + weight * (theirs - ours)
        coverage[row] = min(total, 1.0)
        self.flags[row] = " ".join(dict.fromkeys(f"{self.flags[row]} {self.flags[other]}".split()))

    def _cut(self, row: int, start: float) -> None:
        """Make a row begin no earlier than ``start``, keeping as much of it as fits."""
        seconds, coverage = self.values["seconds"], self.values["coverage"]
        room = self.end[row] - start
        if room >= seconds[row] * (1 - _JITTER):
            return
        sampled = seconds[row] * (coverage[row] if "partial" in self.flags[row] else 1)
        for name in ENERGIES:
            if name in self.values and sampled > room:
                self.values[name][row] *= room / sampled
        if sampled < seconds[row]:
            coverage[row] = min(sampled / room, 1.0)
        seconds[row] = room

    def _drop_seen_recoveries(self, kept: Sequence[int]) -> None:
        """Energy that one logger missed is not missing if another source saw that time."""
        recovered = self.values.get("recovered_wh")
        if recovered is None or len(set(self.origin)) < 2:
            return
        for before, row in pairwise(kept):
            if self.origin[before] != self.origin[row]:
                recovered[row] = nan
