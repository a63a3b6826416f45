"""What the array does when it is well, which each of its circuits is held against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvledger.config import Site
from pvledger.maintenance import Maintenance
from pvledger_analysis import frame as frames
from pvledger_analysis.diagnosis.circuits import Circuit
from pvledger_analysis.frame import Floats, Mask
from pvledger_analysis.losses import stoppages
from pvledger_analysis.losses.daylight import Daylight
from pvledger_analysis.losses.response import fit_response
from pvledger_analysis.losses.shade import Cells

#: W/m² below which inverters hunt and sensors disagree, so that no row is judged.
DIM = 100

_LOWEST_LIMIT = 0.55  # of the nameplate: no inverter is sized smaller, so a lower top is a fault
_CLEAR_OF_LIMIT = 0.88  # a mean above this share of the limit may have been clipped in part


@dataclass(frozen=True)
class Baseline:
    """Masks over the rows, and healthy power and current up to a factor for each day.

    In ``free`` rows the array ran below the inverter's limit, and in ``judged`` rows well below.
    ``limit_w`` is that limit in AC power, and ``ceiling_w`` in the analysed power. ``watts`` is
    what the whole array should give in its month.
    """

    rows: Daylight
    cells: Cells
    outage: Mask
    scheduled: Mask
    free: Mask
    judged: Mask
    limit_w: float | None
    ceiling_w: float
    power_shape: Floats
    current_shape: Floats
    watts: Floats

    def recoverable(self, lost_w: Floats) -> Floats:
        """The part of a loss that the inverter had room to pass on."""
        room = self.ceiling_w - np.nan_to_num(self.rows[self.rows.power])
        return np.asarray(np.minimum(lost_w, room.clip(0)))


def baseline(
    rows: Daylight, whole: Circuit, site: Site | None, maintenance: Sequence[Maintenance]
) -> Baseline:
    """Set outages and clipping aside, and fit the array's response to light on the rest."""
    scheduled = _scheduled(rows, site, maintenance)
    stopped = stoppages.outages(rows)
    running = ~stopped & ~scheduled & ((whole.power > 0) | ((whole.power == 0) & (rows.poa > DIM)))
    limit = _limit(rows, running)
    if rows.has("temp_module"):
        running &= np.isfinite(rows["temp_module"])
    free = running & ~stoppages.held_back(rows, limit)
    judged = free & ~stoppages.held_back(rows, limit and _CLEAR_OF_LIMIT * limit)

    second_half = (frames.days(rows.frame) - rows.calendar_month).astype(np.int64) >= 15
    cells = Cells.of(rows, 2 * rows.month + second_half)
    unit, suns = stoppages.unit_output(rows), rows.poa / 1000
    power = fit_response(cells, whole.power / unit, judged, 0.05)
    current = power
    if whole.current is not None:
        current = fit_response(cells, whole.current / suns, judged & (whole.current > 0), 0.05)
    # With no row to learn from, the nameplate is all there is to go by.
    level = power.line[rows.month] if judged.any() else rows.array.rating_stc_w or np.nan
    efficiency = rows.array.inverter_efficiency if rows.power == "dc_power" else 1
    return Baseline(
        rows,
        cells,
        outage=stopped & ~scheduled,
        scheduled=scheduled,
        free=free,
        judged=judged,
        limit_w=limit,
        ceiling_w=limit / efficiency if limit else np.inf,
        power_shape=unit * power.shape,
        current_shape=suns * current.shape,
        watts=unit * power.shape * level,
    )


def _limit(rows: Daylight, running: Mask) -> float | None:
    """The inverter's limit: a flat top in the data, unless that is too low to be by design."""
    stated, seen = rows.array.inverter_limit_w, stoppages.observed_limit(rows, running)
    lowest = 0.9 * stated if stated else _LOWEST_LIMIT * (rows.array.rating_stc_w or 0)
    return seen if seen and seen >= lowest else stated


def _scheduled(rows: Daylight, site: Site | None, maintenance: Sequence[Maintenance]) -> Mask:
    spans = [outage.span(site.tz) for outage in rows.array.outage] if site else []
    spans += [
        (item.start, item.end)
        for item in maintenance
        if item.kind == "outage" and item.array in (None, rows.array.id)
    ]
    scheduled = frames.flagged(rows.frame, ["scheduled_outage"])
    half = rows["seconds"] / 2
    for start, end in spans:
        scheduled = scheduled | ((rows.times + half > start) & (rows.times - half < end))
    return scheduled
