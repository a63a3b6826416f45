"""How an unshaded array responds to light: the SV method's curves, fitted around the shade."""

from dataclasses import dataclass

import numpy as np
from pvlib import iam
from scipy.optimize import lsq_linear

from pvledger_analysis.frame import Floats, Mask
from pvledger_analysis.losses import groups, shade
from pvledger_analysis.losses.daylight import Daylight
from pvledger_analysis.sky import Sky

_GLASS_M_PI = 0.05
_GLASS_DIFFUSE_LOSS = 0.045
_MODEL_ERROR = 0.02
_ROUNDS = 4

# Each term of the curve: what plain glass and silicon lead us to expect of its coefficient, the
# standard deviation of that, and its bounds. These decide only where the data do not.
_TERMS = np.array(
    [
        (1.0, 0.5, 0.0, 3.0),  # the beam's reflection, by the paper's formula
        (0.5, 0.7, -0.5, 2.0),  # how far Fresnel's equations depart from that formula
        (0.6, 0.4, 0.0, 1.3),  # the diffuse light's reflection
        (0.005, 0.02, -0.1, 0.2),  # low light: logarithmic
        (0.0, 0.04, -0.3, 0.3),  # low light: linear
        (0.0, 0.08, -0.5, 0.8),  # low light: the paper's exp(-8 G)
    ]
)


@dataclass(frozen=True)
class Response:
    """Per row: the losses of an unshaded array, as shares of its output, and the shade.

    ``level`` is the day's output in bright, normal, unshaded light, in the unit of the ratio that
    was fitted. ``m_pi`` is the paper's incidence coefficient, and ``noise`` the scatter of a row.
    """

    beam_reflection: Floats
    diffuse_reflection: Floats
    shape: Floats
    level: Floats
    day_level: Floats
    shaded: Mask
    m_pi: float
    noise: float

    @property
    def expected(self) -> Floats:
        """The ratio that each row would have without shade or a passing fault."""
        return self.level * self.shape


def fit_response(
    cells: shade.Cells, ratio: Floats, usable: Mask, margin: float, ceiling: Floats | float = np.inf
) -> Response:
    """Fit the curves to ``ratio``, output over irradiance, on the ``usable`` rows.

    Curves and shade each hide the other, so they are found in turn. A deficit under ``margin``,
    a share of output, is never taken for shade. ``ceiling`` is the ratio at the inverter's limit.
    """
    rows = cells.rows
    terms = _terms(rows)
    coefficients = _TERMS[:, 0]
    shaded = np.zeros(len(rows), dtype=bool)
    sunless = shade.sunless_days(rows, ratio, usable)[rows.day]
    # In light that should reach the limit, only the rows that went wrong are not clipped.
    best = np.quantile(ratio[usable], 0.9) if usable.any() else 0
    free = usable & ~sunless & (np.fmax(best, ratio) < 0.95 * ceiling)
    for remaining in reversed(range(_ROUNDS)):
        shape = (1 - terms @ coefficients).clip(0.05)
        noise = shade.row_noise(rows, ratio / shape, free)
        day_level = shade.day_levels(rows, ratio / shape, free, shaded, noise)
        level = steady_level(rows, day_level)
        deficit = 1 - ratio / np.minimum(level * shape, ceiling)
        doubt = max(margin, noise) + 0.4 * np.abs(1 - shape)
        shaded = shade.shaded_rows(cells, deficit, usable, doubt)
        if remaining:
            clean = free & ~shaded & np.isfinite(day_level)[rows.day] & (rows.poa > 20)
            coefficients = _refit(rows, terms, ratio / level, shape, clean, noise)
    return Response(
        beam_reflection=terms[:, :2] @ coefficients[:2],
        diffuse_reflection=terms[:, 2] * coefficients[2],
        shape=shape,
        level=level,
        day_level=day_level,
        shaded=shaded,
        m_pi=float(_GLASS_M_PI * coefficients[0]),
        noise=noise,
    )


def steady_level(rows: Daylight, day_level: Floats) -> Floats:
    """Each row's level: its day's, or for a day that shows none, that of the weeks around it."""
    known = np.flatnonzero(day_level > 0)
    usual = np.full(rows.n_days, np.nan)
    if len(known):
        nearby = np.pad(day_level[known], 7, mode="reflect")
        usual[known] = np.median(np.lib.stride_tricks.sliding_window_view(nearby, 15), axis=1)
    return np.where(day_level > 0, day_level, groups.bridge(usual, 1.0))[rows.day]


def _terms(rows: Daylight) -> Floats:
    suns = rows.poa.clip(10) / 1000
    terms = np.zeros((len(rows), len(_TERMS)))
    terms[:, 3:] = np.column_stack([-np.log(suns), 1 - suns, np.exp(-8 * suns)])
    if rows.sky is not None:
        by_formula, by_fresnel = _reflection(rows, rows.sky)
        terms[:, 0] = rows.beam_share * by_formula
        terms[:, 1] = rows.beam_share * (by_fresnel - by_formula)
        terms[:, 2] = (1 - rows.beam_share) * _GLASS_DIFFUSE_LOSS
    return terms


def _reflection(rows: Daylight, sky: Sky) -> tuple[Floats, Floats]:
    """The share of the beam that plain glass reflects, by m·(1/cos θ − 1) and by Fresnel.

    The angle moves 15° in an hour, so each is a mean over the interval, weighted by the beam.
    """
    moments = (Sky(sky.times + part * rows["seconds"], sky.site, sky.array) for part in (-0.3, 0.3))
    cosines = np.array([moment.cos_aoi for moment in moments]).clip(1e-3, 1)
    angles = np.degrees(np.arccos(cosines))
    by_formula, by_fresnel = (
        np.average(1 - passed, axis=0, weights=cosines)
        for passed in (iam.ashrae(angles, _GLASS_M_PI), iam.physical(angles))
    )
    return by_formula, by_fresnel


def _refit(
    rows: Daylight, terms: Floats, seen: Floats, shape: Floats, clean: Mask, noise: float
) -> Floats:
    """One robust step towards the coefficients, leaving each day's level free."""
    day, terms, seen, shape = rows.day[clean], terms[clean], seen[clean], shape[clean]
    scale = np.hypot(noise, 0.015 + 0.3 * np.abs(1 - shape))
    weights = groups.biweight((seen - shape) / scale, 1) * np.sqrt(rows.poa[clean])
    weights *= (_MODEL_ERROR / scale) ** 2
    columns = np.column_stack([terms, 1 - seen])
    for column in columns.T:
        along = groups.mean(day, column / shape, weights * shape**2, rows.n_days)
        column -= shape * np.nan_to_num(along)[day]
    # Errors persist for hours and recur every year, so more rows soon stop being more evidence.
    evidence = min(rows.hours[clean].sum() / 2, 1000) / max(weights.sum(), 1e-9)
    moments = columns.T @ (columns * weights[:, None]) * evidence / _MODEL_ERROR**2
    expected, deviation, low, high = _TERMS.T
    root = np.linalg.cholesky(moments[:-1, :-1] + np.diag(deviation**-2))
    target = np.linalg.solve(root, moments[:-1, -1] + expected / deviation**2)
    return np.asarray(lsq_linear(root.T, target, (low, high), method="bvls").x)
