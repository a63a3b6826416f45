"""Statistics of rows by group (a day, a month, a cell), fast enough for decades of rows.

Groups are numbered from 0 to ``size - 1``. A group with no row gives NaN.
"""

import numpy as np
from numpy.typing import NDArray

from pvledger_analysis.frame import Floats, Mask

Groups = NDArray[np.int64]


def total(group: Groups, values: Floats | Mask, size: int) -> Floats:
    """Each group's sum; 0 where it has no row."""
    return np.bincount(group, values, size).astype(np.float64)


def divide(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom``, and NaN where ``bottom`` is not positive."""
    quotient = np.full(np.shape(top), np.nan)
    np.divide(top, bottom, out=quotient, where=bottom > 0)
    return quotient


def mean(group: Groups, values: Floats | Mask, weights: Floats, size: int) -> Floats:
    """Each group's weighted mean, over its values that are not NaN."""
    weights = np.where(np.isfinite(values), weights, 0)
    sums = total(group, np.where(weights > 0, values, 0) * weights, size)
    return divide(sums, total(group, weights, size))


def quantile(group: Groups, values: Floats, share: float, size: int) -> Floats:
    """Each group's quantile of finite values, as one of those values."""
    if not len(values):
        return np.full(size, np.nan)
    counts = np.bincount(group, minlength=size)
    order = np.argsort(group * (np.ptp(values) + 1) + values)
    place = np.cumsum(counts) - counts + np.round(share * (counts - 1)).astype(np.int64)
    return np.where(counts > 0, values[order][place.clip(0, len(values) - 1)], np.nan)


def upper_band(group: Groups, values: Floats, weights: Floats, width: float, size: int) -> Floats:
    """The centre of each group's highest band of values, ``width`` (a share) to either side.

    Healthy points form a band and faults lie below it. A maximum or a high quantile would ride on
    the band's noise, and a mean would sink with the faults.
    """
    level = quantile(group, values, 0.8, size)
    for _ in range(5):
        inside = np.abs(values - level[group]) <= width * level[group]
        centre = mean(group, values, weights * inside, size)
        level = np.where(np.isnan(centre), level, centre)
    return level


def spread(residuals: Floats) -> float:
    """The standard deviation that the median absolute residual implies; 0 with no residual."""
    finite = residuals[np.isfinite(residuals)]
    return 1.4826 * float(np.median(np.abs(finite))) if len(finite) else 0.0


def biweight(residuals: Floats, sigma: float) -> Floats:
    """Tukey's weights: 1 for no residual, falling to 0 at 4.685 standard deviations."""
    return np.asarray((1 - (residuals / (4.685 * sigma)) ** 2).clip(0) ** 2)


def bridge(values: Floats, default: float) -> Floats:
    """A series with its NaNs interpolated; all ``default`` if it has no value."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), default)
    return np.interp(np.arange(len(values)), known, values[known])
