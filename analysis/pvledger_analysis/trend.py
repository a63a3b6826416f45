"""Straight lines through the monthly ratings.

Marion and Adelstein, NREL/CP-520-33531 (2003); Osterwald et al., NREL/PR-520-39844 (2006).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pvledger.config import Array, Site
from pvledger.errors import UserError
from pvledger_analysis.frame import Floats
from pvledger_analysis.ratings import INVERTER_BAND, Ratings

#: The fewest rated months that give a line.
MIN_MONTHS = 6
#: A loss beyond this, in %/year, probably means that something is broken (Osterwald et al.).
FAULT_RATE = -2.0

_NAMES = {"pvusa": "PVUSA", "power_equation": "power-equation"}
_SHORT_MONTHS = 24
_SEASONAL_BIAS = 0.2


@dataclass(frozen=True)
class TrendOptions:
    """Months to leave out of the lines.

    ``skip_first_months`` counts from commissioning, or from the first data if that is unknown.
    ``skip_months`` are calendar months, 1 to 12. ``skip_winter`` adds the site's three.
    Unreliable PVUSA ratings are left out unless ``keep_unreliable``.
    """

    skip_first_months: int = 0
    skip_months: tuple[int, ...] = ()
    skip_winter: bool = False
    keep_unreliable: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.skip_first_months <= 1200:
            raise UserError("The number of first months to skip must be from 0 to 1200.")
        if not set(self.skip_months) <= set(range(1, 13)):
            raise UserError("Months to skip are numbered from 1 to 12.")


@dataclass(frozen=True)
class Line:
    """A least-squares line through the ratings of ``months``.

    ``rate`` (%/year) is the slope over ``start_w``, the line's value at the first month, and
    ``change_percent`` is the change from there to ``end_w``, its value at the last. ``ci95``
    takes the months' errors as independent, so seasons and soiling make it too narrow.
    ``band_w`` is the half-width of the line's own 95 % interval at each month. ``left_out`` has
    the rated months that were not used, with the reason.
    """

    rate: float
    ci95: tuple[float, float]
    rmse_w: float
    change_percent: float
    start_w: float
    end_w: float
    months: tuple[str, ...]
    band_w: tuple[float, ...]
    left_out: Mapping[str, str]


@dataclass(frozen=True)
class InverterShare:
    """The power-equation ``line`` on rows where the inverter can track, and what it implies.

    ``rate`` (%/year) is the whole rate less that line's, and ``ci95`` takes the two as
    independent. ``share`` is its part of the whole loss, as a fraction; it is None unless the
    whole is clearly a loss and the band loses less.
    """

    rate: float
    ci95: tuple[float, float]
    share: float | None
    line: Line


@dataclass(frozen=True)
class TrendWarning:
    """A caution about a line: ``steep_loss``, ``short_record`` or ``seasonal_bias``."""

    code: str
    message: str


@dataclass(frozen=True)
class Trends:
    """Both lines and the inverter's share. ``no_line`` has the reason for each that is None."""

    pvusa: Line | None
    power_equation: Line | None
    inverter: InverterShare | None
    no_line: Mapping[str, str]
    warnings: tuple[TrendWarning, ...]


def rating_trends(
    ratings: Ratings,
    site: Site | None = None,
    array: Array | None = None,
    *,
    options: TrendOptions | None = None,
) -> Trends:
    """Fit a line through each method's monthly ratings. Rates are in %/year, negative for loss.

    The inverter's share repeats the power-equation fit on module temperatures of 30 to 35 °C.
    Those fall mostly in winter, so only the first months are ever left out of that fit.

    Marion and Adelstein, "Long-term performance of the SERF PV systems" (2003).
    """
    options = options or TrendOptions()
    early = _stabilising(ratings, array or Array(), options.skip_first_months)
    seasons = set(options.skip_months) | (_winter(site) if options.skip_winter else set())
    skipped = {m.month: "season" for m in ratings.months if int(m.month[-2:]) in seasons} | early
    doubtful = {m.month: "unreliable" for m in ratings.months if m.pvusa and not m.pvusa.reliable}
    exclusions = {
        "pvusa": skipped if options.keep_unreliable else doubtful | skipped,
        "power_equation": skipped,
        "inverter_band": early,
    }
    lines, no_line = {}, {}
    warnings: list[TrendWarning] = []
    for method, excluded in exclusions.items():
        rated = {m.month: r.rating_w for m in ratings.months if (r := getattr(m, method))}
        used = {month: watts for month, watts in rated.items() if month not in excluded}
        left_out = {month: excluded[month] for month in rated if month in excluded}
        if line := _fit_line(used, left_out):
            lines[method] = line
            if method in _NAMES:
                warnings += _cautions(_NAMES[method], line, used)
        else:
            no_line[method] = _why_no_line(len(used), left_out)
    whole, band = lines.get("power_equation"), lines.get("inverter_band")
    reason = no_line.pop("inverter_band", None)
    if reason or not whole:
        cold, warm = INVERTER_BAND
        cause = f"on modules from {cold:g} to {warm:g} °C, {reason}"
        no_line["inverter"] = cause if whole else "there is no power-equation line"
    share = _inverter_share(whole, band) if whole and band else None
    return Trends(lines.get("pvusa"), whole, share, no_line, tuple(warnings))


def student_t95(freedom: int) -> float:
    """Student's two-sided 95 % point, within 0.1 % from 4 degrees of freedom, without scipy.

    Abramowitz and Stegun, "Handbook of mathematical functions", 26.7.5.
    """
    z = 1.959963984540054
    series = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return float(sum(term / freedom**power for power, term in enumerate(series)))


def _stabilising(ratings: Ratings, array: Array, count: int) -> dict[str, str]:
    if not count:
        return {}
    months = ratings.months
    lit = (m.month for m in months if m.pvusa or m.power_equation)
    start = np.datetime64(array.commissioned or next(lit, months[0].month), "M")
    return {m.month: "stabilisation" for m in months if np.datetime64(m.month) < start + count}


def _winter(site: Site | None) -> set[int]:
    if site is None:
        raise UserError(
            "Winter depends on the site's latitude. Give --config, or name the months, "
            "as in --skip-months 12,1,2."
        )
    return {12, 1, 2} if site.latitude >= 0 else {6, 7, 8}


def _series(ratings: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Years since the first month, and watts."""
    months = np.array(list(ratings), dtype="datetime64[M]").astype(np.float64)
    return (months - months[0]) / 12, np.array(list(ratings.values()))


def _fit_line(ratings: Mapping[str, float], left_out: Mapping[str, str]) -> Line | None:
    count = len(ratings)
    if count < MIN_MONTHS:
        return None
    years, watts = _series(ratings)
    slope, start = map(float, np.polyfit(years, watts, 1))
    if start <= 0:
        return None
    squares = float(np.sum((watts - start - slope * years) ** 2))
    reach = student_t95(count - 2) * math.sqrt(squares / (count - 2))
    spread = count * float(years.var())
    rate, margin = 100 * slope / start, 100 * reach / math.sqrt(spread) / start
    return Line(
        rate=rate,
        ci95=(rate - margin, rate + margin),
        rmse_w=math.sqrt(squares / count),
        change_percent=rate * float(years[-1]),
        start_w=start,
        end_w=start + slope * float(years[-1]),
        months=tuple(ratings),
        band_w=tuple((reach * np.sqrt(1 / count + (years - years.mean()) ** 2 / spread)).tolist()),
        left_out=left_out,
    )


def _why_no_line(used: int, left_out: Mapping[str, str]) -> str:
    if used >= MIN_MONTHS:
        return "the ratings follow no line that starts above zero"
    causes = ", ".join(sorted(set(left_out.values())))
    more = f", after {len(left_out)} were left out ({causes})" if left_out else ""
    return f"a line needs {MIN_MONTHS} rated months and has {used}{more}"


def _inverter_share(whole: Line, band: Line) -> InverterShare:
    rate = whole.rate - band.rate
    margin = math.hypot(whole.ci95[1] - whole.rate, band.ci95[1] - band.rate)
    share = rate / whole.rate if whole.ci95[1] < 0 and rate <= 0 else None
    return InverterShare(rate, (rate - margin, rate + margin), share, band)


def _cautions(name: str, line: Line, ratings: Mapping[str, float]) -> Iterator[TrendWarning]:
    years, watts = _series(ratings)
    span = round(12 * years[-1]) + 1
    if span < _SHORT_MONTHS:
        yield TrendWarning(
            "short_record",
            f"The {name} line spans only {span} months, too few to tell ageing from the seasons.",
        )
    elif abs((rate := _rate_beside_seasons(years, watts)) - line.rate) > _SEASONAL_BIAS:
        yield TrendWarning(
            "seasonal_bias",
            f"Seasonal swings bias the {name} line: it gives {line.rate:+.2f} %/yr, but "
            f"{rate:+.2f} %/yr when a yearly wave is fitted with it.",
        )
    if line.rate < FAULT_RATE:
        doubt = ", unless the short record misleads" if span < _SHORT_MONTHS else ""
        yield TrendWarning(
            "steep_loss",
            f"The {name} line loses {-line.rate:.1f} %/yr. About 0.5 is normal for silicon; "
            f"beyond {-FAULT_RATE:g} %/yr something is probably broken{doubt}.",
        )


def _rate_beside_seasons(years: Floats, watts: Floats) -> float:
    angle = 2 * np.pi * years
    wave = np.column_stack([np.sin(angle), np.cos(angle)])
    terms = np.column_stack([np.ones_like(years), years, wave - wave.mean(axis=0)])
    start, slope, *_ = np.linalg.lstsq(terms, watts, rcond=1e-9)[0]
    return float(100 * slope / start)
