"""What the pages draw: a day's power, the monthly ratings, the waterfall and the calendar."""

import calendar
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from statistics import fmean
from typing import Any

import numpy as np

from pvledger.config import Site
from pvledger.lights import GREEN_PERCENT
from pvledger_analysis.frame import Floats
from pvledger_analysis.losses.analysis import LOSSES
from pvledger_analysis.web.chart import Chart, Point, padded
from pvledger_analysis.web.day import Day, midnight

Json = Mapping[str, Any]

_METHODS = ("power_equation", "pvusa")
_MOST_POINTS = 1500

#: A day whose PI (%) is under this has lost most of its output.
_POOR_PERCENT = 50


@dataclass(frozen=True)
class Step:
    """A bar of the waterfall, in % of ideal energy. ``value`` is None for an unknown loss."""

    name: str
    value: float | None
    left: float
    width: float
    style: str


@dataclass(frozen=True)
class Cell:
    """A day of the calendar, with its PI in % and that PI's style class."""

    date: date
    pi_percent: float | None
    style: str


def day_chart(day: Day, site: Site) -> Chart | None:
    """Actual and expected power against local time."""
    powers = np.concatenate([day.actual_w, day.expected_w])
    if not np.isfinite(powers).any():
        return None
    span = midnight(day.date, site), midnight(day.date + timedelta(1), site)
    chart = Chart(span, (0, max(float(np.nanmax(powers)), 100) * 1.05))
    for hour in range(3, 24, 3):
        chart.label(datetime.combine(day.date, time(hour), site.tz).timestamp(), f"{hour:02}h")
    chart.line("actual", _trace(day, day.actual_w))
    chart.line("expected", _trace(day, day.expected_w))
    return chart


def ratings_chart(rate: Json | None, degradation: Json | None = None) -> Chart | None:
    """Both methods' monthly ratings, with their lines and 95 % bands if these are given.

    An unreliable fit is drawn faintly, and only where it does not stretch the scale.
    """
    months = rate.get("months", ()) if rate else ()
    points: dict[str, list[Point]] = defaultdict(list)
    for month in months:
        for method in _METHODS:
            if rating := month[method]:
                style = method if rating.get("reliable", True) else "unreliable"
                points[style].append((_month_number(month["month"]), rating["rating_w"]))
    sound = [watts for method in _METHODS for _, watts in points[method]]
    if not (ratings := sound or [watts for _, watts in points["unreliable"]]):
        return None
    first, last = (_month_number(months[end]["month"]) for end in (0, -1))
    chart = Chart((first - 1, last + 1), padded(ratings, 0.04 * fmean(ratings)))
    _label_months(chart, first, last)
    lines = degradation.get("methods", {}) if degradation else {}
    for method in _METHODS:
        if line := lines.get(method):
            _draw_line(chart, method, line)
    for style, group in points.items():
        chart.dots(style, (point for point in group if chart.y[0] <= point[1] <= chart.y[1]))
    return chart


def waterfall(total: Json) -> list[Step]:
    """The bars from ideal to delivered energy, scaled so that a gain still fits."""
    spans: list[tuple[str, float | None, float, float, str]] = [("ideal", 100, 0, 100, "whole")]
    left = 100.0
    for name in LOSSES:
        loss = total[name]
        after = left - (loss or 0)
        spans.append((name, loss and -loss, left, after, "loss" if after < left else "gain"))
        left = after
    spans.append(("delivered", left, 0, left, "whole"))
    scale = 100 / max(max(a, b) for _, _, a, b, _ in spans)
    return [
        Step(name, value, min(a, b) * scale, abs(a - b) * scale, style)
        for name, value, a, b, style in spans
    ]


def year_calendar(days: Sequence[Json], year: int) -> dict[str, list[list[Cell | None]]]:
    """The weeks of each month of a year that has data, Monday first, from the PI's ``days``."""
    index = {day["date"]: day["pi_percent"] for day in days if day["date"].startswith(str(year))}
    return {
        calendar.month_name[month]: [
            [_cell(date(year, month, number), index) if number else None for number in week]
            for week in calendar.monthcalendar(year, month)
        ]
        for month in sorted({int(day[5:7]) for day in index})
    }


def coverage_by_year(pi: Json) -> dict[int, list[float | None]]:
    """Each month's coverage, as twelve to a year; of power alone where there is no PI."""
    months = {month["month"]: month["coverage"] for month in pi.get("months", ())}
    years: dict[int, list[float | None]] = defaultdict(lambda: [None] * 12)
    for month, share in pi.get("power_coverage", months).items():
        year, number = divmod(_month_number(month), 12)
        years[year][number] = share
    return dict(years)


def _cell(day: date, index: Mapping[str, float | None]) -> Cell:
    pi = index.get(day.isoformat())
    if pi is None:
        return Cell(day, None, "none")
    return Cell(
        day, pi, "good" if pi >= GREEN_PERCENT else "low" if pi >= _POOR_PERCENT else "poor"
    )


def _trace(day: Day, power: Floats) -> Iterator[Point]:
    """W at each interval's middle, with a break at each gap. Very many are thinned."""
    stride = math.ceil(len(power) / _MOST_POINTS)
    gaps = np.cumsum(np.diff(day.end, prepend=day.end[0]) > 1.5 * day.seconds)
    for row in range(0, len(power), stride):
        if row and gaps[row] != gaps[row - stride]:
            yield math.nan, math.nan
        yield float(day.end[row] - day.seconds[row] / 2), float(power[row].clip(0))


def _month_number(month: str) -> int:
    return 12 * int(month[:4]) + int(month[5:7]) - 1


def _label_months(chart: Chart, first: int, last: int) -> None:
    step = next((n for n in (1, 3, 6, 12, 24, 36, 60) if (last - first) / n < 5), 120)
    for number in range(math.ceil(first / step) * step, last + 1, step):
        year, month = divmod(number, 12)
        chart.label(number, f"{year}-{month + 1:02}" if step < 12 else str(year))


def _draw_line(chart: Chart, method: str, line: Json) -> None:
    x = np.array([_month_number(month) for month in line["months"]])
    fitted = np.interp(x, x[[0, -1]], [line["start_w"], line["end_w"]])
    band = np.array(line["band_w"])
    upper, middle, lower = (
        list(zip(x.tolist(), (fitted + side * band).tolist(), strict=True)) for side in (1, 0, -1)
    )
    chart.band(method, upper, lower)
    chart.line(method, middle)
