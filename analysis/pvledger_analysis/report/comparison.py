"""The report that compares a fleet's arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from pvledger.lights import GREEN_PERCENT
from pvledger_analysis.plots import BLUE, GREY, RED, new_figure
from pvledger_analysis.report.provenance import Provenance
from pvledger_analysis.report.render import embedded, render
from pvledger_analysis.web.formats import signed

Json = Mapping[str, Any]

#: The results that a comparison needs of each array.
COMPARED = ("degradation", "pi")

_MOST_NAMED = 12


@dataclass(frozen=True)
class _Row:
    """An array's whole period. Insolation is in kWh/m² a day, over the time that has data."""

    label: str
    total: Json | None
    insolation: float | None
    last_month: Json | None
    best: Json | None
    error: str | None

    @property
    def pi(self) -> float | None:
        return self.total["pi_percent"] if self.total else None


def fleet_report(
    arrays: Iterable[tuple[str, Mapping[str, Json]]], provenance: Provenance | None = None
) -> str:
    """HTML that sets each array's PI beside its insolation, and gives its degradation rate.

    ``arrays`` has each one's label and its ``degradation`` and ``pi`` results as JSON.
    """
    rows = [_row(label, results) for label, results in arrays]
    rows.sort(key=lambda row: (row.pi is None, row.pi or 0, row.label))
    drawn = [row for row in rows if row.pi is not None and row.insolation is not None]
    return render(
        "comparison.html",
        title="The fleet",
        rows=rows,
        verdict=_verdict(rows),
        figure=drawn and embedded(_plot(drawn)),
        provenance=provenance or Provenance(),
    )


def _row(label: str, results: Mapping[str, Json]) -> _Row:
    pi = results["pi"]
    total = pi.get("total")
    days = sum(day["coverage"] or 0 for day in pi.get("days", ()))
    insolation = total and total["summary"]["insolation_kwh_m2"]
    rated = [month for month in pi.get("months", ()) if month["pi_percent"] is not None]
    return _Row(
        label,
        total,
        insolation / days if insolation and days else None,
        rated[-1] if rated else None,
        results["degradation"].get("best"),
        pi.get("error"),
    )


def _verdict(rows: Sequence[_Row]) -> list[str]:
    sentences = [f"The store holds {len(rows):,} array{'s' * (len(rows) != 1)} with records."]
    if indexes := [row.pi for row in rows if row.pi is not None]:
        sentences.append(f"The median performance index is {median(indexes):.0f} %.")
        low = [r.label for r in rows if r.last_month and r.last_month["pi_percent"] < GREEN_PERCENT]
        more = f" and {len(low) - _MOST_NAMED:,} more" if len(low) > _MOST_NAMED else ""
        named = ", ".join(low[:_MOST_NAMED]) + more
        sentences.append(f"Under {GREEN_PERCENT:.0f} % in the latest month: {named or 'none'}.")
    if rates := {row.label: row.best["rate"] for row in rows if row.best}:
        worst = min(rates, key=rates.__getitem__)
        sentences.append(
            f"The median degradation rate is {signed(median(rates.values()))} % a year, "
            f"and the steepest is {signed(rates[worst])}, at {worst}."
        )
    return sentences


def _plot(rows: Sequence[_Row]) -> Figure:
    """The PI should not depend on the sunshine, so an array far below the rest is at fault."""
    figure = new_figure()
    axes = figure.add_subplot()
    points = [(row.insolation or 0, row.pi or 0) for row in rows]
    for low, colour, marker in ((False, BLUE, "o"), (True, RED, "v")):
        chosen = [point for point in points if (point[1] < GREEN_PERCENT) == low]
        axes.plot([x for x, _ in chosen], [y for _, y in chosen], marker, color=colour)
    for row, point in zip(rows[:_MOST_NAMED], points, strict=False):
        axes.annotate(
            row.label, point, (6, -3), textcoords="offset points", size=8, parse_math=False
        )
    axes.axhline(GREEN_PERCENT, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Plane-of-array insolation (kWh/m² a day)", ylabel="Performance index (%)")
    axes.margins(0.2)
    axes.grid(alpha=0.3)
    return figure
