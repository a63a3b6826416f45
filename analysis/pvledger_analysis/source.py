"""Turns a source, be it data files, a hub's store or a logger's ledger, into a dataset."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from pvledger.channels import CHANNELS
from pvledger.config import Array, Config, Site
from pvledger.errors import UserError
from pvledger.output import note, printable
from pvledger_analysis.dataset import Dataset
from pvledger_analysis.files import limits, sensors
from pvledger_analysis.files.batch import label_of
from pvledger_analysis.files.formats import is_database
from pvledger_analysis.files.mapping import parse_requests
from pvledger_analysis.files.overlap import Overlap
from pvledger_analysis.files.progress import progress_bar
from pvledger_analysis.files.reader import Reader, Reading, remap
from pvledger_analysis.files.settings import ESSENTIAL, WARNING, Notes, ReadOptions
from pvledger_analysis.files.stores import as_store, dataset_from_store
from pvledger_analysis.frame import ends, interval_seconds, midpoints, present, unix_seconds, values
from pvledger_sync.commands.options import parse_time

__all__ = ["ESSENTIAL", "ReadOptions", "Source", "dataset_from_store", "read_files"]

_WIND = "wind_speed"
_SLOW_BYTES = 30 * limits.MIB


def read_files(
    paths: str | Path | Sequence[str | Path],
    site: Site | None = None,
    array: Array | None = None,
    *,
    needs: Sequence[str] = ESSENTIAL,
    **options: Any,
) -> pd.DataFrame:
    """One or more data files as a frame (see :mod:`pvledger_analysis.frame`).

    ``options`` are the fields of :class:`ReadOptions`, as in ``columns=["dc_power=Pdc:kW"]``. Doubt
    about the times, or about a channel in ``needs``, raises :class:`UserError`. Whatever else may
    change a result comes as a :class:`UserWarning`.
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    reader = Reader(
        ReadOptions(**options), site, array or Array(), needs, array_id=array.id if array else None
    )
    reading = reader.read(files)
    for line in map(str.strip, reading.notes):
        if line.startswith(WARNING):
            warnings.warn(line.removeprefix(WARNING), stacklevel=2)
    return reading.frame


@dataclass(frozen=True)
class Source:
    """What to analyse: data files, or one store or ledger, and the user's options for them.

    ``since`` and ``until`` are ISO 8601 times, dates, months or years. Wind comes from the file or
    store ``wind`` or, with ``wind_site``, from that site in it or in the source's own store.
    """

    targets: Sequence[str]
    config: Config | None = None
    site: str | None = None
    array: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    since: str | None = None
    until: str | None = None
    wind: str | None = None
    wind_site: str | None = None

    def load(self, needs: Sequence[str] = ESSENTIAL) -> Dataset:
        """The dataset; how it was read goes to standard error.

        Two candidate columns for a channel in ``needs`` are an error; any other such channel is
        left out. Of two powers in ``needs``, the first is the one that the caller prefers.
        """
        other_wind = self.wind is not None or self.wind_site is not None
        own = replace(self, options=_without_wind(self.options)) if other_wind else self
        data = own._from_store() if self._is_store() else own._from_files(needs)
        _print(data.notes)
        if other_wind:
            data = self._with_wind(data)
        return self._in_period(data)

    def read_other(self, path: str | Path, columns: Sequence[str] = ()) -> pd.DataFrame:
        """A second file, such as a modelled series, whose stamps are like the source's."""
        return self._other(path, columns, needs=("poa_global",))

    def _is_store(self) -> bool:
        stores = [target for target in self.targets if is_store_or_ledger(target)]
        if stores and len(self.targets) > 1:
            raise UserError("A store or a ledger must be the only SOURCE. For wind, use --wind.")
        return bool(stores)

    def _from_files(self, needs: Sequence[str]) -> Dataset:
        site = self.config.site if self.config else None
        array = self.config.array(self.array) if self.config else Array()
        array_id = array.id if self.config else self.array
        reader = Reader(self.options, site, array, needs, self._site_id(), array_id)
        paths = [Path(target) for target in self.targets]
        reading = _read(reader, paths)
        return Dataset(
            reading.frame,
            site,
            array,
            siblings=reading.siblings,
            notes=reading.notes,
            label=label_of(paths),
        )

    def _from_store(self) -> Dataset:
        notes = Notes()
        with as_store(self.targets[0], notes) as store:
            data = dataset_from_store(store, self._site_id(), self.array, config=self.config)
        requests = [
            (request.name, request.header) for request in parse_requests(self.options.columns)
        ]
        frame = sensors.combine(remap(data.frame, requests), notes) if requests else data.frame
        return replace(data, frame=frame, notes=[*notes, *data.notes])

    def _site_id(self) -> str | None:
        if self.config and self.site not in (None, self.config.site.id):
            raise UserError(
                f"The site file is for {self.config.site.id!r}, not --site {self.site!r}."
            )
        return self.config.site.id if self.config else self.site

    def _site(self) -> Site | None:
        """The site, whose zone is that of any other file's stamps."""
        if self.config or not self._is_store():
            return self.config.site if self.config else None
        with as_store(self.targets[0], Notes()) as store:
            return store.config(store.choose_site(self.site)).site

    def _other(
        self, path: str | Path, columns: Sequence[str], needs: Sequence[str]
    ) -> pd.DataFrame:
        options = replace(self.options, columns=columns, sheet=None)
        reading = _read(Reader(options, self._site(), needs=needs), [Path(path)])
        _print(reading.notes)
        return reading.frame

    def _with_wind(self, data: Dataset) -> Dataset:
        target = self.wind or self.targets[0]
        if is_store_or_ledger(target):
            origin, station = _station(target, self.wind_site)
        elif self.wind_site is not None:
            raise UserError("--wind-site needs a store, as SOURCE or as --wind.")
        else:
            columns = [text for text in self.options.columns if _is_wind(text)]
            others = [f"{name}=" for name in CHANNELS if name != _WIND]
            origin, station = Path(target).name, self._other(target, columns + others, [_WIND])
        overlap = Overlap.of(station, ends(data.frame), interval_seconds(data.frame))
        frame = data.frame.assign(**{_WIND: overlap.mean(values(station, _WIND))})
        if _WIND not in present(frame):
            raise UserError(f"{origin} has no wind for the times of {data.label}.")
        line = f"Wind is from {origin}, for {frame[_WIND].notna().mean():.0%} of the intervals."
        _print([line])
        return replace(data, frame=frame, notes=[*data.notes, line])

    def _in_period(self, data: Dataset) -> Dataset:
        if not self.since and not self.until:
            return data
        zone = ends(data.frame).tz or UTC
        start = _bound("--from", self.since, zone) if self.since else -inf
        end = _bound("--to", self.until, zone) if self.until else inf
        if end <= start:
            raise UserError("--to must come after --from.")

        def cut(frame: pd.DataFrame) -> pd.DataFrame:
            middle = unix_seconds(midpoints(frame))
            return frame.loc[(middle >= start) & (middle < end)]

        if (frame := cut(data.frame)).empty:
            first, last = ends(data.frame)[[0, -1]]
            raise UserError(
                "No data lie within --from and --to: "
                f"they run from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )
        siblings = {name: cut(sibling) for name, sibling in data.siblings.items()}
        return replace(data, frame=frame, siblings=siblings)


def is_store_or_ledger(target: str) -> bool:
    """Whether a source is a database, and not a data file."""
    return re.match(r"[\w+]+://", target) is not None or is_database(Path(target))


def _read(reader: Reader, paths: Sequence[Path]) -> Reading:
    size = sum(path.stat().st_size * _effort(path) for path in paths if path.is_file())
    with progress_bar("Reading", shown=size > _SLOW_BYTES) as progress:
        return reader.read(paths, progress)


def _effort(path: Path) -> int:
    """About how much longer than a CSV file of its size a file takes."""
    return {".csv": 1, ".txt": 1, ".dat": 1, ".xlsx": 30}.get(path.suffix.lower(), 4)


def _station(target: str, site: str | None) -> tuple[str, pd.DataFrame]:
    """The name and the frame of the array of a site that has most wind."""
    with as_store(target, Notes()) as store:
        site = store.choose_site(site)
        arrays = [info for info in store.arrays(site) if _WIND in store.channels(site, info.id)]
        if not arrays:
            raise UserError(f"Site {site!r} has no {_WIND}.")
        data = dataset_from_store(store, site, max(arrays, key=lambda info: info.records).id)
    return data.label, data.frame


def _is_wind(column: str) -> bool:
    return column.partition("=")[0].strip() == _WIND


def _without_wind(options: ReadOptions) -> ReadOptions:
    columns = [text for text in options.columns if not _is_wind(text)]
    return replace(options, columns=[*columns, f"{_WIND}="])


def _bound(option: str, text: str, zone: tzinfo) -> float:
    """Unix seconds of a period's start, or for ``--to`` of its end."""
    closing = option == "--to"
    if re.fullmatch(r"(19|2[01])\d\d(-(0[1-9]|1[0-2]))?", text):
        period = pd.Period(text)
        text = f"{period.end_time if closing else period.start_time:%Y-%m-%d}"
    return parse_time(option, text, zone, closing=closing)


def _print(notes: Sequence[str]) -> None:
    for line in notes:
        note(printable(line))
