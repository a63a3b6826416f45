"""Finds the sawtooth of soiling: slow falls that end in a sudden rise.

RdTools' stochastic rate and recovery looks for the same shape. Here the rises must also outweigh
the sudden falls, which noise makes just as often.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .daily import Daily
from .pieces import Pieces, cut

#: A cleaning may hide in a gap of more than this many days.
_BLIND_DAYS = 12
#: Dirt gathers faster than this on average, in %/day, and ageing does not.
_LEAST_RATE = 0.012


@dataclass(frozen=True)
class Cleanings:
    """The days that divide a record into spells of soiling.

    Dirt gathers afresh from each of ``resets``, having reached ``dirt`` % before it. Those with a
    visible or logged cleaning are ``seen``. After a ``blind`` one, which follows a gap, the amount
    of dirt is unknown. At ``knots`` its rate changes with no cleaning, as when it saturates.
    """

    resets: tuple[int, ...]
    dirt: tuple[float, ...]
    seen: tuple[int, ...]
    blind: tuple[int, ...]
    knots: tuple[int, ...]


def find_cleanings(daily: Daily, logged: Collection[int] = ()) -> Cleanings | None:
    """The cleanings, given the days of any ``logged`` ones; None if there is no sawtooth."""
    places = np.searchsorted(daily.days, sorted(logged)).tolist()
    known = [place for place in places if 0 < place < len(daily.days)]
    pieces = cut(daily, forced=known)
    if not _is_sawtooth(pieces, daily):
        return None
    usual, spread = pieces.usual_slope()
    pieces = cut(daily, (usual, max(spread, 0.4 * abs(usual), 0.01)), known)
    blind = daily.days[np.diff(daily.days, prepend=-_BLIND_DAYS - 1) > _BLIND_DAYS].tolist()
    resets, seen, knots, dirt = dict.fromkeys(blind, 0.0), [], [], 0.0
    for piece, start in enumerate(pieces.starts[1:]):
        day, rise, error = int(daily.days[start]), pieces.rises[piece], pieces.errors[piece]
        dirt = max(dirt + pieces.firsts[piece] - pieces.lasts[piece], 0)
        if start in known or rise > max(3 * error, 0.5):
            seen.append(day)
        if start in known or rise > 0.3 * dirt - error:
            resets[day], dirt = dirt, max(dirt - rise, 0) / 2
        else:
            knots.append(day)
    days = sorted(resets)
    return Cleanings(
        tuple(days), tuple(map(resets.__getitem__, days)), tuple(seen), tuple(blind), tuple(knots)
    )


def _is_sawtooth(pieces: Pieces, daily: Daily) -> bool:
    """Whether the level slopes down, and its sudden rises far outweigh its sudden falls.

    The largest of each is passed over as a possible step, unless the slope is steep.
    """
    rate = (pieces.firsts - pieces.lasts).sum() / (daily.days[-1] - daily.days[0] + 1)
    scores = pieces.rises / pieces.errors
    ups, downs = np.sort(scores[scores > 2.5]), np.sort(-scores[scores < -2.5])
    ups = ups if rate > 3 * _LEAST_RATE else ups[:-1]
    downs = np.minimum(downs, 6)
    return bool(rate > _LEAST_RATE and ups @ ups > 3.2 * downs @ downs + 80)
