"""The PVUSA regression, P = E(a + bE + cTa + dW), which ASTM E2848 also uses.

Marion and Adelstein, NREL/CP-520-33531 (2003), equation 1.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvledger_analysis.frame import Floats, Mask

Coefficients = tuple[float, float, float, float | None]

_MAX_CONDITION = 1000
_MAX_RELATIVE_ERROR = 0.02


@dataclass(frozen=True)
class Conditions:
    """Where a regression is evaluated, in W/m², °C and m/s. The default is PTC."""

    irradiance: float = 1000.0
    temp_air: float = 20.0
    wind_speed: float | None = 1.0


@dataclass(frozen=True)
class Weather:
    """Rows of irradiance (W/m²), air temperature (°C) and wind (m/s; None drops its term)."""

    irradiance: Floats
    temp_air: Floats
    wind_speed: Floats | None = None

    def __getitem__(self, rows: Mask) -> Self:
        wind = None if self.wind_speed is None else self.wind_speed[rows]
        return type(self)(self.irradiance[rows], self.temp_air[rows], wind)

    def terms(self) -> Floats:
        """The regression's columns: E, E², E·Ta and, with wind, E·W."""
        factors = [np.ones_like(self.irradiance), self.irradiance, self.temp_air]
        if self.wind_speed is not None:
            factors.append(self.wind_speed)
        return np.column_stack([self.irradiance * factor for factor in factors])


@dataclass(frozen=True)
class Regression:
    """A least-squares fit with no intercept.

    ``condition`` is that of the columns scaled to unit length, and ``scatter_w`` is the standard
    deviation of the residuals. Where the rows do not determine the fit, ``covariance`` is NaN.
    """

    solution: Floats
    covariance: Floats
    residuals: Floats
    scatter_w: float
    condition: float

    @classmethod
    def fit(cls, power: Floats, weather: Weather) -> Self:
        """Fit power (W) on rows with no missing value, of which there must be five or more."""
        terms = weather.terms()
        norms = np.linalg.norm(terms, axis=0)
        norms[norms == 0] = 1
        left, singular, right = np.linalg.svd(terms / norms, full_matrices=False)
        solid = singular > 1e-10 * singular[0]
        root = right[solid].T / singular[solid] / norms[:, None]
        solution = root @ (left[:, solid].T @ power)
        residuals = power - terms @ solution
        scatter = math.sqrt(residuals @ residuals / (len(power) - len(solution)))
        if not solid.all():
            return cls(solution, np.nan * root @ root.T, residuals, scatter, math.inf)
        condition = float(singular[0] / singular[-1])
        return cls(solution, scatter**2 * root @ root.T, residuals, scatter, condition)

    @property
    def coefficients(self) -> Coefficients:
        """a, b, c and d; d is None without wind."""
        a, b, c, *d = map(float, self.solution)
        return a, b, c, d[0] if d else None

    def power(self, at: Conditions) -> float:
        """The fitted power in W."""
        return float(self._terms(at) @ self.solution)

    def stderr(self, at: Conditions) -> float:
        """The standard error of the fitted power, in W."""
        terms = self._terms(at)
        return float(np.sqrt(np.abs(terms @ self.covariance @ terms)))

    def _terms(self, at: Conditions) -> Floats:
        point = np.array([[at.irradiance], [at.temp_air], [at.wind_speed or 0.0]])
        terms: Floats = Weather(*point).terms()[0, : len(self.solution)]
        return terms


@dataclass(frozen=True)
class PvusaRating:
    """Power at PTC from ``n`` rows. ``reasons`` says why it is not ``reliable``."""

    rating_w: float
    stderr_w: float
    n: int
    coefficients: Coefficients
    reliable: bool
    reasons: tuple[str, ...]


def pvusa_rating(power: Floats, weather: Weather, at: Conditions) -> PvusaRating:
    """Fit screened rows of power (W), evaluate the fit, and judge whether to trust it."""
    fit = Regression.fit(power, weather)
    reasons = doubts(fit, weather, at)
    return PvusaRating(
        fit.power(at), fit.stderr(at), len(power), fit.coefficients, not reasons, reasons
    )


def doubts(fit: Regression, weather: Weather, at: Conditions) -> tuple[str, ...]:
    """Why the fit may mislead at these conditions: far outside its rows, or ill-determined."""
    reasons = []
    # A few cloud-edge rows above 1000 W/m² do not anchor the curve there, hence the percentiles.
    low, high = np.percentile(weather.irradiance, [5, 95])
    if not low - 60 <= at.irradiance <= high + 60:
        reasons.append(
            f"{at.irradiance:.0f} W/m² is far outside the data, "
            f"of which nine tenths lie from {low:.0f} to {high:.0f} W/m²"
        )
    for name, unit, reach, goal, seen in (
        ("air temperature", "°C", 10, at.temp_air, weather.temp_air),
        ("wind", "m/s", 3, at.wind_speed, weather.wind_speed),
    ):
        if seen is None or goal is None:
            continue
        if not seen.min() - reach <= goal <= seen.max() + reach:
            reasons.append(
                f"{goal:.0f} {unit} is far outside the data's {name}, "
                f"{seen.min():.0f} to {seen.max():.0f} {unit}"
            )
    if fit.condition > _MAX_CONDITION:
        reasons.append("the fit is ill-conditioned: the weather hardly varies, or varies in step")
    power, error = fit.power(at), fit.stderr(at)
    if power <= 0:
        reasons.append("the fit gives no positive power")
    elif error > _MAX_RELATIVE_ERROR * power:
        reasons.append(f"the standard error is {100 * error / power:.1f} % of the result")
    return tuple(reasons)
