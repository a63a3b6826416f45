"""A frame's readings other than irradiance, less those that cannot be true."""

import numpy as np
import pandas as pd

from pvledger.channels import CHANNELS
from pvledger.config import Array
from pvledger.errors import UserError
from pvledger.rating import irradiance_channel
from pvledger_analysis import frame as frames
from pvledger_analysis.files.averaging import average
from pvledger_analysis.screening import measured

_SHORTEST_SECONDS, _LONGEST_SECONDS = 300, 3600


def prepare(frame: pd.DataFrame, array: Array, purpose: str) -> pd.DataFrame:
    """The frame with ``seconds``, ``dc_power`` if that can be had, and no impossible values."""
    frame = frame.assign(seconds=frames.interval_seconds(frame))
    if (step := frame["seconds"].median()) > _LONGEST_SECONDS:
        raise UserError(f"{purpose} needs hourly or faster data; these are {step / 3600:g}-hourly.")
    # Impossible irradiance stays, for its own checks to count.
    poa = frames.values(frame, irradiance_channel(array, frames.present(frame))).clip(-1e6, 1e6)
    frame = frame.assign(**{name: measured(frame, name) for name in CHANNELS if name in frame})
    frame = frame.assign(poa_global=poa)
    if "dc_power" not in frames.present(frame):
        product = frames.values(frame, "dc_voltage") * frames.values(frame, "dc_current")
        frame = frame.assign(dc_power=product)
    frame = _without_dead_sensors(frame.replace([np.inf, -np.inf], np.nan))
    return average(frame) if step < _SHORTEST_SECONDS else frame


def _without_dead_sensors(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame less DC readings of 0 while power flows, and modules far too cold in the sun."""
    flowing = np.fmax(frames.values(frame, "dc_power"), frames.values(frame, "ac_power"))
    flowing = flowing > 0.05 * np.nanmax(flowing, initial=0)
    columns = {
        name: frames.values(frame, name) for name in ("dc_power", "dc_voltage", "dc_current")
    }
    dead = {name: flowing & (column <= 0) for name, column in columns.items()}
    module, air = frames.values(frame, "temp_module"), frames.values(frame, "temp_air")
    coldest = np.where(np.isnan(air), -25, air - 15)
    dead["temp_module"] = (frames.values(frame, "poa_global") > 50) & (module < coldest)
    return frame.assign(**{name: frame[name].mask(bad) for name, bad in dead.items() if bad.any()})


def without_foreign_ac(frame: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The frame less an AC power that no inverter could make of its DC power, and a warning."""
    dc, ac = frames.values(frame, "dc_power"), frames.values(frame, "ac_power")
    both = (dc > 0.2 * np.nanmax(dc, initial=0)) & (ac > 0)
    if not both.any() or 0.5 < (ratio := np.quantile(ac[both] / dc[both], 0.75)) < 1.1:
        return frame, ()
    return frame.drop(columns="ac_power"), (
        f"ac_power is {ratio:.3g} times dc_power, so it was left out. "
        "Check that both are of this array, and their units.",
    )


def doubts(lit: pd.DataFrame, array: Array, power: str) -> tuple[str, ...]:
    """Warnings on the rows in good light, of which ``power`` is the analysed channel."""
    found = []
    if len(lit) > 20 and "temp_module" in lit and lit["temp_module"].nunique() == 1:
        found.append("temp_module never changes. If its sensor is stuck, the results are wrong.")
    if array.rating_stc_w:
        ratio = lit[power].fillna(0) / lit["poa_global"] * array.rating_irradiance
        if not 0.4 < (best := ratio.quantile(0.9) / array.rating_stc_w) < 1.3:
            found.append(
                f"At its best the array gives {best:z.0%} of rating_stc_w. Unless it is broken, "
                "check that rating, the irradiance sensor and the unit and sign of power."
            )
    return tuple(found)


def power_channel(frame: pd.DataFrame, purpose: str) -> str:
    """DC power, unless it shows output for less than half as long as AC power does."""
    dc, ac = ((frames.values(frame, name) > 0).sum() for name in ("dc_power", "ac_power"))
    return "ac_power" if ac > 2 * dc else frames.rated_power(frame, purpose)
