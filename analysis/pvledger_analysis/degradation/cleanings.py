"""Finds the sawtooth of soiling: slow falls that end in a sudden rise.

The idea is that of Deceglie, Micheli and Muller's stochastic rate and recovery. Here the days are
cut into straight pieces by dynamic programming, and the rises must outweigh the sudden falls, which
noise makes just as often.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvledger_analysis.frame import Floats

from . import robust
from .daily import Daily
from .robust import Ints

#: The cost of a cut, in units of log-likelihood.
_CUT_COST = 5.0
_LONGEST_PIECE = 400
#: A cleaning may hide in a gap of more than this many days.
_BLIND_DAYS = 12
#: The slopes expected before any is known: mean and deviation, in %/day.
_FIRST_GUESS = (0.0, 0.12)


@dataclass(frozen=True)
class Cleanings:
    """``resets`` are the days from which dirt gathers afresh, and ``seen`` those with a visible or
    logged cleaning. After a ``blind`` reset, which follows a gap, the amount of dirt is unknown."""

    resets: tuple[int, ...]
    seen: tuple[int, ...]
    blind: tuple[int, ...]


@dataclass(frozen=True)
class _Pieces:
    starts: Ints
    slopes: Floats
    falls: Floats
    rises: Floats


def find_cleanings(daily: Daily, logged: Collection[int] = ()) -> Cleanings | None:
    """The cleanings, given the days of any ``logged`` ones; None if there is no sawtooth."""
    known = np.searchsorted(daily.days, sorted(logged))
    known = known[(known > 0) & (known < len(daily.days))]
    pieces = _cut(daily, _FIRST_GUESS, known)
    if not _is_sawtooth(pieces, daily):
        return None
    lengths = np.diff([*pieces.starts, len(daily.days)])
    slopes = np.repeat(pieces.slopes, lengths)
    usual = robust.median(slopes)
    pieces = _cut(daily, (usual, max(robust.spread(slopes), 0.3 * abs(usual), 0.01)), known)
    starts, noise = pieces.starts[1:], robust.median(daily.noise)
    told = np.isin(starts, known)
    fresh = told | (pieces.rises > 0.25 * pieces.falls[:-1] - 0.5 * noise)
    seen = told | (fresh & (pieces.rises > max(1.5 * noise, 0.5)))
    blind = daily.days[np.diff(daily.days, prepend=-_BLIND_DAYS - 1) > _BLIND_DAYS]
    resets = np.union1d(daily.days[starts[fresh]], blind)
    return Cleanings(*(tuple(days.tolist()) for days in (resets, daily.days[starts[seen]], blind)))


def _is_sawtooth(pieces: _Pieces, daily: Daily) -> bool:
    rises = pieces.rises
    clear = max(2 * robust.median(daily.noise), 0.7)
    ups, downs = rises[rises > clear], np.sort(-rises[rises < -clear])[:-1]
    lopsided = len(ups) - len(downs) >= max(2, 2 * np.sqrt(len(ups) + len(downs)) - 1)
    return bool(lopsided and ups.sum() > 3 * downs.sum() and pieces.falls.sum() > 0.5 * ups.sum())


def _cut(daily: Daily, slope_prior: tuple[float, float], known: Ints) -> _Pieces:
    """The most probable division into straight pieces, each at a level of its own."""
    count = len(daily.days)
    time, weight, level = daily.days.astype(float), daily.noise**-2, daily.level
    moments = (1, time, time**2, level, level * time, level**2)
    sums = np.pad(np.cumsum([weight * moment for moment in moments], axis=1), ((0, 0), (1, 0)))
    cut_cost = _CUT_COST - np.log(np.diff(time, prepend=time[0] - 1).clip(1, 30))
    cut_cost[known] = -50
    best, previous = np.zeros(count + 1), np.zeros(count + 1, dtype=np.int64)
    for block in range(1, count + 1, 64):
        stops = np.arange(block, min(block + 64, count + 1))
        first = max(block - _LONGEST_PIECE, 0)
        costs = _cost(sums[:, stops, None] - sums[:, None, first : stops[-1]], slope_prior)
        costs += cut_cost[first : stops[-1]]
        for stop, cost in zip(stops, costs, strict=True):
            totals = best[first:stop] + cost[: stop - first]
            previous[stop] = first + (choice := totals.argmin())
            best[stop] = totals[choice]
    bounds = [count]
    while bounds[0]:
        bounds.insert(0, int(previous[bounds[0]]))
    starts, lasts = np.array(bounds[:-1]), np.array(bounds[1:]) - 1
    totals = np.column_stack([sums[:, b] - sums[:, a] for a, b in pairwise(bounds)])
    slopes = _slope(totals, slope_prior)[0]
    at_zero = (totals[3] - slopes * totals[1]) / totals[0]
    rises = np.diff(at_zero) + np.diff(slopes) * time[starts[1:]]
    return _Pieces(starts, slopes, -slopes * (time[lasts] - time[starts]), rises)


def _slope(sums: Floats, prior: tuple[float, float]) -> tuple[Floats, Floats]:
    """The posterior mean and precision of a piece's slope, from its weighted moments."""
    weight, t, tt, y, ty, _ = sums
    weight = np.maximum(weight, 1e-9)
    precision = np.maximum(tt - t * t / weight, 0) + prior[1] ** -2
    return (ty - t * y / weight + prior[0] * prior[1] ** -2) / precision, precision


def _cost(sums: Floats, prior: tuple[float, float]) -> Floats:
    """Minus the log marginal likelihood of a piece whose level is free to within about 2 %."""
    weight = np.maximum(sums[0], 1e-9)
    slope, precision = _slope(sums, prior)
    misfit = sums[5] - sums[3] ** 2 / weight + (prior[0] / prior[1]) ** 2 - slope**2 * precision
    return np.asarray(misfit + np.log(precision * prior[1] ** 2 * (1 + 4 * weight))) / 2
