"""How likely a witness's series is under each account of the irradiance sensor.

A witness is its calendar month's usual level, plus the sensor's gain, plus noise from month to
month, slow wander, and a trend of its own. Nobody knows how large the noise and the wander are, so
the likelihood is averaged over their sizes: a record whose skies are steady convicts a sensor on
a small drift, and one whose skies are fickle does not.
"""

from collections.abc import Sequence

import numpy as np

from pvledger_analysis.frame import Floats

from .model import Change
from .robust import YEAR_DAYS
from .witnesses import MONTH_DAYS, Witness

_NOISE = np.geomspace(0.04, 12, 22)
_WANDER = np.geomspace(0.04, 8, 14)
_WANDER_DAYS = 300
#: How many times more a missing day may cost than chance alone would make it.
_GAP_COSTS = (1, 30)
_LIKELIEST = 80


def log_sum(logs: Floats, axis: int | None = None) -> Floats:
    """The logarithm of a sum, from the logarithms of its terms."""
    peak = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)  # type: ignore[no-any-return]


def log_likelihood(
    witness: Witness,
    drifts: Floats,
    changes: Sequence[Change],
    gains: Floats,
    doubts: Floats,
    unclear: Sequence[int] = (),
) -> Floats:
    """A table with a row for each row of ``gains`` and a column for each of ``drifts`` (%/year).

    ``gains`` holds what each change did to the sensor, known to within the variances ``doubts``.
    Months that hold one of the ``unclear`` days are passed over.
    """
    keep = ~np.isin(witness.months, np.array(unclear) // MONTH_DAYS)
    days = witness.days[keep]
    terms = [witness.level[keep], days / YEAR_DAYS, *(change.column(days) for change in changes)]
    grams, weights = _grams(witness, keep, np.column_stack(terms))
    tables = []
    for own_trend, chance in witness.habits.trends:
        slack = np.array([own_trend**2, *doubts])
        tables.append(_with_slack(grams, weights + np.log(chance), slack, drifts, gains))
    return log_sum(np.concatenate(tables), axis=0)


def _grams(
    witness: Witness, keep: np.typing.NDArray[np.bool_], table: Floats
) -> tuple[Floats, Floats]:
    """For the likeliest sizes of noise and wander: the table's Gram matrix, and its log weight."""
    days, coverage = witness.days[keep], witness.coverage[keep]
    calendar = witness.months[keep, None] % 12 == np.unique(witness.months[keep] % 12)
    contrasts = np.linalg.svd(calendar.astype(float))[0][:, calendar.shape[1] :]
    slow = contrasts.T @ np.exp(-np.abs(days - days[:, None]) / _WANDER_DAYS) @ contrasts
    noise, wander = (sizes.reshape(-1, 1) for sizes in np.meshgrid(_NOISE, _WANDER))
    usual = np.hypot(witness.habits.wander, 0.3 * noise)
    prior = -(np.log(wander / usual)[:, 0] ** 2) / 2
    grams, weights = [], []
    for cost in _GAP_COSTS:
        fast = contrasts.T * (1 + cost * (1 / coverage - 1)) @ contrasts
        whiten = np.linalg.inv(np.linalg.cholesky(fast))
        strengths, modes = np.linalg.eigh(whiten @ slow @ whiten.T)
        rotated = modes.T @ whiten @ contrasts.T @ table
        variances = noise**2 + wander**2 * strengths.clip(0)
        grams.append(rotated.T / variances[:, None, :] @ rotated)
        weights.append(prior + np.log(np.diag(whiten)).sum() - np.log(variances).sum(axis=1) / 2)
    return np.concatenate(grams), np.concatenate(weights)


def _with_slack(
    grams: Floats, weights: Floats, slack: Floats, drifts: Floats, gains: Floats
) -> Floats:
    """Log likelihoods by noise size, gains and drift, if each term may be off by ``slack``."""
    inflation = np.eye(len(slack)) + grams[:, 1:, 1:] * slack
    solved = np.linalg.solve(inflation, grams[:, 1:, :])
    pull, curvature = solved[:, :, 0], solved[:, :, 1:]
    misfit = grams[:, 0, 0] - (grams[:, 0, 1:] * slack * pull).sum(axis=1)
    base = weights - (misfit + np.linalg.slogdet(inflation)[1]) / 2
    stepped = pull[:, 1:] @ gains.T - ((gains @ curvature[:, 1:, 1:]) * gains).sum(axis=2) / 2
    slope = pull[:, :1] - curvature[:, 0, 1:] @ gains.T
    bend = curvature[:, :1, :1]
    at_zero = base[:, None] + stepped
    at_best = at_zero + slope**2 / 2 / bend[:, 0].clip(1e-9)
    likeliest = np.union1d(*(np.argsort(-t.max(axis=1))[:_LIKELIEST] for t in (at_zero, at_best)))
    at_zero, slope, bend = at_zero[likeliest, :, None], slope[likeliest, :, None], bend[likeliest]
    return np.asarray(at_zero + slope * drifts - bend * drifts**2 / 2)
