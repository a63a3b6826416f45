"""One array's measurements, with everything else that is known about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from pvledger.config import Array, Site
from pvledger.maintenance import Maintenance
from pvledger.record import Event


@dataclass(frozen=True)
class Dataset:
    """A frame (see :mod:`pvledger_analysis.frame`) and its context.

    ``site`` is None where no site file was given. ``siblings`` holds the frames of the site's
    other arrays. ``notes`` says how the source was read, and ``label`` names it for a title.
    """

    frame: pd.DataFrame
    site: Site | None = None
    array: Array = field(default_factory=Array)
    events: Sequence[Event] = ()
    maintenance: Sequence[Maintenance] = ()
    siblings: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    label: str = ""
