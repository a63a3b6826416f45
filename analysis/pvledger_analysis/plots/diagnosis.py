"""The three models' fits, the findings in time, and the plan of the strings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pvledger_analysis.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure

Data = Mapping[str, Any]

_MODELS = {"yield": "Yield Y", "temp_module": "Module °C", "voltage": "Voltage V_DM"}
_LOOKS = {
    "outage": ("Outage", "black", "X"),
    "derating": ("Derating", RED, "^"),
    "mistracking": ("Mistracking", BLUE, "v"),
    "lost_string": ("Lost string", RED, "X"),
    "soiling": ("Dirt", GREY, "P"),
    "shade_morning": ("Morning shade", SKY, "o"),
    "shade_noon": ("Noon shade", ORANGE, "D"),
    "shade_afternoon": ("Afternoon shade", PURPLE, "h"),
    "healthy": ("No finding", GREEN, "s"),
    "unmeasured": ("Not measured", "#cccccc", "s"),
}
_MOST_LINES = 14
_MOST_NAMES = 100


def plot_diagnosis(diagnosis: Data, title: str = "") -> Figure:
    """The JSON of ``pvledger diagnose``: fits, findings, and a plan if strings have places."""
    lines = _lines(diagnosis["findings"])
    placed = [s for s in diagnosis["strings"] if s["x"] is not None and s["y"] is not None]
    heights = [3.4, 1.0 + 0.27 * max(len(lines), 1), *([3.8] if placed else [])]
    figure = new_figure(title, height=sum(heights))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (name, label) in zip(parts[0].subplots(1, 3), _MODELS.items(), strict=True):
        _draw_fit(axes, name, label, diagnosis["models"][name])
    _draw_findings(parts[1].subplots(), lines, diagnosis)
    if placed:
        _draw_plan(parts[2].subplots(), placed)
    return figure


def _draw_fit(axes: Axes, name: str, label: str, model: Data | None) -> None:
    if model is None:
        axes.set_title(f"{label}\n", fontsize=10)
        axes.text(0.5, 0.5, "Not fitted:\nan input is lacking", ha="center", color=GREY)
        axes.set(xticks=[], yticks=[])
        return
    points = model["points"]
    x, y, good = (np.array(points[key]) for key in ("modelled", "measured", "good"))
    axes.plot(x[good], y[good], ".", color=BLUE, markersize=3, label="good")
    axes.plot(x[~good], y[~good], "x", color=RED, markersize=3, label="left out")
    axes.axline((x.mean(), x.mean()), slope=1, color=GREY, linewidth=0.6)
    ours, paper = (
        f"{rms:.1f} °C" if name == "temp_module" else f"{100 * rms:.1f} %"
        for rms in (model["rms"], model["paper_rms"])
    )
    axes.set_title(f"{label}\nrms {ours} (paper: {paper})", fontsize=10)
    axes.set(xlabel="Modelled", ylabel="Measured")
    if name == "yield":
        axes.legend(fontsize=8, frameon=False, loc="upper left")


def _lines(findings: Sequence[Data]) -> list[tuple[str, list[Data]]]:
    """The findings of each kind and string under a label, the costliest first."""
    kinds: dict[tuple[str, str | None], list[Data]] = {}
    for finding in findings:
        kinds.setdefault((finding["code"], finding["string"]), []).append(finding)
    costs = {kind: sum(f["lost_kwh"] or 0 for f in found) for kind, found in kinds.items()}
    lines = []
    for code, string in sorted(kinds, key=lambda kind: -costs[kind])[:_MOST_LINES]:
        where = f", {string[:20]}" if string else ""
        cost = costs[code, string]
        amount = f"{cost:,.{0 if cost >= 10 else 1}f} kWh"
        lines.append((f"{_LOOKS[code][0]}{where}: {amount}", kinds[code, string]))
    return lines


def _draw_findings(axes: Axes, lines: list[tuple[str, list[Data]]], diagnosis: Data) -> None:
    for place, (_, findings) in enumerate(lines):
        for finding in findings:
            start, end = np.datetime64(finding["start"]), np.datetime64(finding["end"]) + 1
            colour = _LOOKS[finding["code"]][1]
            axes.barh(place, end - start, 0.6, left=start, color=colour, edgecolor=colour)
    axes.set_yticks(range(len(lines)), [label for label, _ in lines], fontsize=9, parse_math=False)
    axes.xaxis_date()
    axes.set(
        xlim=(np.datetime64(diagnosis["start"]), np.datetime64(diagnosis["end"]) + 1),
        ylim=(max(len(lines), 1) - 0.5, -0.5),
    )
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    drawn = sum(len(findings) for _, findings in lines)
    heading = "Findings" if drawn == len(diagnosis["findings"]) else "The costliest findings"
    axes.set_title(heading if lines else "No finding", fontsize=10)


def _draw_plan(axes: Axes, strings: Sequence[Data]) -> None:
    """Each string under its costliest finding, with any others as smaller marks inside."""
    for string in strings:
        place = string["x"], string["y"]
        for rank, code in enumerate(_states(string)):
            _, colour, marker = _LOOKS[code]
            axes.plot(*place, marker, color=colour, mec="white", markersize=17 / 1.8**rank)
        if string["codes"] or len(strings) <= _MOST_NAMES:
            axes.annotate(
                string["id"][:20],
                place,
                (0, -17),
                textcoords="offset points",
                ha="center",
                fontsize=7,
                parse_math=False,
            )
    for code, (label, colour, marker) in _LOOKS.items():
        if any(code in _states(string) for string in strings):
            axes.plot([], [], marker, color=colour, markersize=9, label=label)
    axes.margins(0.15)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="Metres east", ylabel="Metres north")
    axes.set_title("Plan of the strings", fontsize=10)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _states(string: Data) -> list[str]:
    return list(string["codes"]) or ["healthy" if string["measured"] else "unmeasured"]
