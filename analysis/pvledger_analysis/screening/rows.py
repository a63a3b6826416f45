"""A frame's rows as the methods take them: dated, in order, and physically possible."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvledger.channels import CHANNELS
from pvledger.config import Site
from pvledger.errors import UserError
from pvledger_analysis.frame import Floats, ends, flagged, months, values

Rows = NDArray[np.intp]


def dated_rows(frame: pd.DataFrame, site: Site | None) -> pd.DataFrame:
    """The rows whose time is known, in order and in the site's zone.

    Stamps without a zone are the site's; those that daylight saving makes ambiguous are left out.
    """
    index = ends(frame)
    if site and index.tz:
        index = index.tz_convert(site.tz)
    elif site:
        index = index.tz_localize(site.tz, ambiguous="NaT", nonexistent="NaT")
    dated = ~flagged(frame, ["undated"]) & np.asarray(index.notna())
    frame = frame.set_axis(index)
    if not dated.all():
        frame = frame[dated]
    if frame.empty:
        raise UserError("The data have no row with a trusted time.")
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()][0]
        raise UserError(f"The frame has several rows for {repeated}. Keep one row per interval.")
    return frame if frame.index.is_monotonic_increasing else frame.sort_index()


def measured(frame: pd.DataFrame, channel: str) -> Floats:
    """A channel's means, NaN where they are missing or impossible."""
    column, limits = values(frame, channel), CHANNELS[channel]
    return np.where((column >= limits.low) & (column <= limits.high), column, np.nan)


def month_rows(frame: pd.DataFrame) -> dict[str, Rows]:
    """The positions of each local month's rows, under names like ``2016-01``, in order."""
    labels = months(frame)
    order = np.argsort(labels, kind="stable")
    names, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(str, names), np.split(order, starts[1:]), strict=True))
