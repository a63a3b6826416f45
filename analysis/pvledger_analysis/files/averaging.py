"""Moves a frame's means onto other intervals, weighting each row by the time that it shares."""

from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvledger_analysis.files.overlap import DEVIATION, Overlap, runs
from pvledger_analysis.files.settings import POWER
from pvledger_analysis.frame import Floats, ends, interval_seconds, unix_seconds, values

# A row is fast if it is clearly shorter than the goal; a stray few do not make a frame so.
_FAST = 0.9
_STRAY_SHARE = 0.01


def average(frame: pd.DataFrame, seconds: float = 900) -> pd.DataFrame:
    """A frame as clock-aligned means over ``seconds``. Rows that are as slow stay as they are.

    An averaged frame has ``seconds``, ``coverage``, and ``poa_global_std`` if it has irradiance.
    Energies are added, the energy counter keeps its last value, and flags are united.
    """
    index, lengths = ends(frame), interval_seconds(frame)
    if frame.empty or np.mean(lengths < _FAST * seconds) < _STRAY_SHARE:
        return frame
    goal, goal_lengths = grid(unix_seconds(index), lengths, seconds, index.tz)
    return resample(frame, time_index(goal, index.tz), goal_lengths)


def resample(frame: pd.DataFrame, index: pd.DatetimeIndex, seconds: Floats | float) -> pd.DataFrame:
    """A frame's means over the intervals that end at ``index`` and last ``seconds``."""
    overlap = Overlap.of(frame, index, seconds)
    numeric = frame.select_dtypes(["number", "bool"]).columns.drop(DEVIATION, errors="ignore")
    columns: dict[str, object] = {
        name: overlap.carry(str(name), values(frame, name)) for name in numeric
    }
    if "flags" in frame:
        columns["flags"] = united_flags(frame, overlap)
    if "poa_global" in frame:
        deviation = overlap.deviation(values(frame, "poa_global"), values(frame, DEVIATION))
        if not np.isnan(deviation).all():
            columns[DEVIATION] = deviation
    columns["seconds"] = np.broadcast_to(seconds, len(index)).astype(np.float64)
    columns["coverage"] = np.minimum(overlap.integral(_sampled(frame)) / seconds, 1.0)
    return pd.DataFrame(columns, index=index, copy=False)


def grid(
    stop: Floats, lengths: Floats, seconds: float, zone: tzinfo | None
) -> tuple[Floats, Floats]:
    """Ends and lengths of the local clock's intervals that hold fast rows, and of the slow rows."""
    offset = time_index(stop[:1], zone)[0].utcoffset()
    shift = offset.total_seconds() % seconds if offset else 0.0
    fast = lengths < _FAST * seconds
    first = np.floor((stop - lengths + shift)[fast] / seconds + 1e-6).astype(np.intp) + 1
    counts = np.ceil((stop[fast] + shift) / seconds - 1e-6).astype(np.intp) - first + 1
    slots = runs(first, np.maximum(counts, 1))
    slots = slots[np.diff(slots, prepend=slots[:1] - 1) != 0]
    goal, at = np.unique(np.append(stop[~fast], slots * seconds - shift), return_index=True)
    goal_lengths = np.append(lengths[~fast], np.full(len(slots), seconds))[at]
    return goal, np.minimum(goal_lengths, np.diff(goal, prepend=-np.inf))


def time_index(seconds: Floats, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Unix seconds as an index in a zone, to the millisecond."""
    index = pd.DatetimeIndex((np.round(seconds * 1e3).astype(np.int64) * 1000).view("M8[us]"))
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def united_flags(frame: pd.DataFrame, overlap: Overlap) -> NDArray[np.object_]:
    """Each target's flags: all that any of its rows has."""
    codes, texts = pd.factorize(frame["flags"].fillna(""))
    united = np.full(len(overlap.integral()), "", dtype=object)
    for flag in sorted({flag for text in texts for flag in text.split()}):
        hit = overlap.integral(np.array([flag in text.split() for text in texts])[codes]) > 0
        united[hit] = [f"{text} {flag}".lstrip() for text in united[hit]]
    return united


def _sampled(frame: pd.DataFrame) -> Floats:
    """The share of each row that was measured: none, if it lacks irradiance or a power."""
    share = np.nan_to_num(values(frame, "coverage"), nan=1.0)
    for names in (("poa_global",), POWER):
        known = np.any([~np.isnan(values(frame, name)) for name in names], axis=0)
        if known.any():
            share = share * known
    return share
