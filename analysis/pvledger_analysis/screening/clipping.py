"""Finds an inverter's or the grid's power limit where the site file gives none."""

import numpy as np

from pvledger.rating import CLIPPING_SHARE
from pvledger_analysis.frame import Floats

_MIN_ROWS = 10
_PILE_UP = 3
_MIN_SPREAD = 0.03


def flat_top(power: Floats, drive: Floats) -> float | None:
    """The power (W) at which bright rows level off, or None if they do not.

    ``drive`` is anything that unlimited power is proportional to, such as irradiance corrected
    for temperature. A limit shows as rows piling up within 1 % of the highest power, three times
    as densely as just below, while their drive varies by more than 3 %.
    """
    known = ~np.isnan(power + drive)
    if known.sum() < _MIN_ROWS:
        return None
    power, drive = power[known], drive[known]
    top = np.sort(power)[-_MIN_ROWS // 2]  # a few spikes do not set it
    step = (1 - CLIPPING_SHARE) * top
    on_top = power >= top - step
    per_step_below = np.count_nonzero(~on_top & (power >= top - 4 * step)) / 3
    if on_top.sum() < max(_MIN_ROWS, _PILE_UP * per_step_below):
        return None
    low, high = np.percentile(drive[on_top], [10, 90])
    return float(np.median(power[on_top])) if high - low > _MIN_SPREAD * high else None
