"""A second file of weather, as `losses` and `diagnose` take it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd
from pvlib import iotools

from pvledger.errors import UserError
from pvledger_analysis.source import Source

_CHANNELS = ["ghi", "temp_air", "wind_speed"]
_EPW_MISSING = {"ghi": 9999, "temp_air": 99.9, "wind_speed": 999}


def weather_options(name: str, text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add ``--NAME FILE`` and ``--NAME-column``, passed on as ``weather`` and its columns."""
    path = click.Path(exists=True, dir_okay=False, path_type=Path)
    file = click.option(f"--{name}", "weather", type=path, metavar="FILE", help=text)
    columns = click.option(
        f"--{name}-column",
        "weather_columns",
        multiple=True,
        metavar="CHANNEL=HEADER",
        help=f"Like --column, for the file of --{name}.",
    )
    return lambda command: file(columns(command))


def read_typical_year(source: Source, path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """A year of weather from an EPW file, a TMY3 file, or any table that ``source`` can read."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        first, second = file.readline(1000), file.readline(1000)
        file.seek(0)
        if first.startswith("LOCATION,"):
            year = _parse(iotools.read_epw, file, path)
            return year.mask(year >= pd.Series(_EPW_MISSING)).shift(freq="1h")  # stamps start hours
        if second.startswith("Date (MM/DD/YYYY)"):
            return _parse(iotools.read_tmy3, file, path)
    return source.read_other(path, columns=columns)


def _parse(reader: Callable[..., Any], file: Any, path: Path) -> pd.DataFrame:
    try:
        year: pd.DataFrame = reader(file)[0][_CHANNELS].astype(float)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise UserError(f"{path} begins as a typical year, but cannot be read: {error}") from None
    return year.sort_index()
