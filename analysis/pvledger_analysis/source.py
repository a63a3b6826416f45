"""Turns a source, be it data files, a hub store or a logger's ledger, into a dataset."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pvledger.channels import CHANNELS
from pvledger.config import Array, Config
from pvledger.output import note
from pvledger_analysis.dataset import Dataset

ESSENTIAL = ("poa_global", "dc_power", "ac_power", "temp_module")


@dataclass(frozen=True)
class Source:
    """What to analyse."""

    targets: Sequence[str]
    config: Config | None = None
    site: str | None = None
    array: str | None = None
    columns: Sequence[str] = ()

    def load(self, needs: Collection[str] = ESSENTIAL) -> Dataset:
        """The dataset; how it was read goes to standard error."""
        table = pd.read_csv(self.targets[0], index_col=0, parse_dates=True)
        table = table[~table.index.duplicated()].sort_index()
        frame = table[[name for name in table if name.partition(":")[0] in CHANNELS]].copy()
        for channel, _, header in (text.partition("=") for text in self.columns):
            frame[channel] = table[header]
        site = self.config.site if self.config else None
        zone = site.tz if site else "UTC"
        index = pd.DatetimeIndex(frame.index)
        frame.index = index.tz_convert(zone) if index.tz else index.tz_localize(zone)
        note(f"Read {', '.join(frame.columns)}.")
        array = self.config.array(self.array) if self.config else Array()
        return Dataset(frame, site, array, label=Path(self.targets[0]).name)
