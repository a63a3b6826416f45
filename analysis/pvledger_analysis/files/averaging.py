"""Moves a frame's means onto other intervals, weighting each row by the time that it shares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvledger.channels import base
from pvledger_analysis.frame import Floats, ends, interval_seconds, unix_seconds, values

_COUNTER = "ac_energy"
_DEVIATION = "poa_global_std"
_TOTALS = ("dc_energy_wh", "ac_energy_wh", "recovered_wh")


@dataclass(frozen=True)
class _Overlap:
    """Every pair of a row and a target interval that share time, with the seconds they share."""

    row: NDArray[np.intp]
    target: NDArray[np.intp]
    seconds: Floats
    targets: int

    def total(self, weights: Floats) -> Floats:
        return np.bincount(self.target, weights, self.targets).astype(np.float64)

    def known_seconds(self, column: Floats) -> Floats:
        return self.total(self.seconds * ~np.isnan(column[self.row]))

    def mean(self, column: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            weighted = self.total(np.nan_to_num(column[self.row]) * self.seconds)
            return weighted / self.known_seconds(column)

    def last(self, column: Floats) -> Floats:
        result = np.full(self.targets, np.nan)
        known = ~np.isnan(column[self.row])
        result[self.target[known]] = column[self.row[known]]
        return result


def average(frame: pd.DataFrame, seconds: float = 900) -> pd.DataFrame:
    """A frame as clock-aligned means over ``seconds``; one that is as slow already is unchanged.

    The result has ``seconds``, ``coverage``, and ``poa_global_std`` where there is irradiance.
    Energies are added, the energy counter keeps its last value, and flags are united.
    """
    if frame.empty or np.median(interval_seconds(frame)) >= seconds:
        return frame
    return resample(frame, _grid(frame, seconds), seconds)


def resample(frame: pd.DataFrame, index: pd.DatetimeIndex, seconds: Floats | float) -> pd.DataFrame:
    """A frame's means over the intervals that end at ``index`` and last ``seconds``."""
    lengths = interval_seconds(frame)
    overlap = _overlap(unix_seconds(ends(frame)), lengths, unix_seconds(index), seconds)
    columns: dict[str, object] = {}
    for name in map(str, frame.columns):
        if name == "flags":
            columns[name] = _united_flags(frame[name], overlap)
        elif name in _TOTALS:
            column = values(frame, name)
            columns[name] = overlap.mean(column / lengths) * overlap.known_seconds(column)
        elif base(name) == _COUNTER:
            columns[name] = overlap.last(values(frame, name))
        elif name not in ("seconds", "coverage", _DEVIATION):
            columns[name] = overlap.mean(values(frame, name))
    if "poa_global" in frame:
        columns[_DEVIATION] = _deviation(frame, overlap)
    columns["seconds"] = np.broadcast_to(seconds, len(index)).astype(np.float64)
    sampled = overlap.total(_sampled(frame)[overlap.row] * overlap.seconds)
    columns["coverage"] = np.minimum(sampled / seconds, 1.0)
    return pd.DataFrame(columns, index=index, copy=False)


def _grid(frame: pd.DataFrame, seconds: float) -> pd.DatetimeIndex:
    """The ends of the intervals, aligned to the local clock, that hold any part of a row."""
    index = ends(frame)
    offset = index[0].utcoffset()
    shift = offset.total_seconds() % seconds if offset else 0.0
    stop = unix_seconds(index) + shift
    first = np.floor((stop - interval_seconds(frame)) / seconds + 1e-6) + 1
    last = np.ceil(stop / seconds - 1e-6)
    counts = np.maximum(last - first + 1, 1).astype(np.intp)
    slots = np.unique(np.repeat(first, counts) + _counting(counts))
    grid = pd.DatetimeIndex(np.round((slots * seconds - shift) * 1e6).astype("datetime64[us]"))
    return grid.tz_localize("UTC").tz_convert(index.tz) if index.tz else grid


def _overlap(stop: Floats, lengths: Floats, goal: Floats, seconds: Floats | float) -> _Overlap:
    start, goal_start = stop - lengths, np.maximum.accumulate(goal - seconds)
    first = np.searchsorted(goal, start, side="right")
    counts = np.maximum(np.searchsorted(goal_start, stop, side="left") - first, 0)
    row = np.repeat(np.arange(len(stop)), counts)
    target = first[row] + _counting(counts)
    shared = np.minimum(stop[row], goal[target]) - np.maximum(start[row], goal_start[target])
    return _Overlap(row, target, shared, len(goal))


def _counting(counts: NDArray[np.intp]) -> NDArray[np.intp]:
    """0 to n - 1 for each n of ``counts``, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _sampled(frame: pd.DataFrame) -> Floats:
    """The share of each row that was measured: none, if it lacks irradiance or a power."""
    share = np.nan_to_num(values(frame, "coverage"), nan=1.0)
    for names in (("poa_global",), ("dc_power", "ac_power")):
        known = np.any([~np.isnan(values(frame, name)) for name in names], axis=0)
        if known.any():
            share = share * known
    return share


def _deviation(frame: pd.DataFrame, overlap: _Overlap) -> Floats:
    """Irradiance's deviation within each target: that between its rows, and that within them."""
    irradiance = values(frame, "poa_global")
    squares = irradiance**2 + np.nan_to_num(values(frame, _DEVIATION)) ** 2
    return np.sqrt(np.maximum(overlap.mean(squares) - overlap.mean(irradiance) ** 2, 0))


def _united_flags(flags: "pd.Series[str]", overlap: _Overlap) -> NDArray[np.object_]:
    codes, texts = pd.factorize(flags.fillna(""))
    united = np.full(overlap.targets, "", dtype=object)
    for flag in sorted({flag for text in texts for flag in text.split()}):
        carries = np.array([flag in text.split() for text in texts])[codes]
        hit = overlap.total(carries[overlap.row] * overlap.seconds) > 0
        united[hit] = [f"{text} {flag}".lstrip() for text in united[hit]]
    return united
