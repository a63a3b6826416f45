"""An ellipse around the bulk of points in a plane, by the minimum covariance determinant.

Rousseeuw and Van Driessen, "A fast algorithm for the minimum covariance determinant estimator",
Technometrics 41 (1999). It starts from all the points and not from random subsets, so that the
same input gives the same output.
"""

import math

import numpy as np

from pvledger_analysis.frame import Floats, Mask

_SUPPORT = 0.9
_REWEIGHTED = 0.975
_MOST_STEPS = 100


def within_envelope(x: Floats, y: Floats, outside_percent: float) -> Mask:
    """All but the given share of points that are furthest from the robust ellipse's centre."""
    points = np.column_stack([x / (x.std() or 1), y / (y.std() or 1)])
    size = int(_SUPPORT * len(points))
    core = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        distances = _squared_distances(points, points[core])
        previous, core = core, np.sort(np.argsort(distances, kind="stable")[:size])
        if np.array_equal(previous, core):
            break
    # The core's covariance is too small by this factor if the points are normal.
    shrinkage = 1 - (1 - _SUPPORT) / _SUPPORT * _chi_squared(_SUPPORT) / 2
    trusted = distances * shrinkage < _chi_squared(_REWEIGHTED)
    distances = _squared_distances(points, points[trusted])
    inside: Mask = distances <= np.percentile(distances, 100 - outside_percent)
    return inside


def _squared_distances(points: Floats, bulk: Floats) -> Floats:
    offsets = points - bulk.mean(axis=0)
    distances: Floats = (offsets @ np.linalg.pinv(np.cov(bulk.T, bias=True)) * offsets).sum(axis=1)
    return distances


def _chi_squared(probability: float) -> float:
    """The quantile at two degrees of freedom."""
    return -2 * math.log(1 - probability)
