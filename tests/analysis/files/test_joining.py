"""Several files that make one site."""

import pandas as pd
import pytest

from pvledger.errors import UserError
from tests.analysis.files.samples import assert_same, csv_text, measurements, read, save

CLEAN = measurements("2024-03-04", days=4)
POWER, WEATHER = CLEAN[["dc_power"]], CLEAN.drop(columns="dc_power")


def test_daily_files_settle_their_date_order_together(tmp_path):
    days = [rows for _, rows in CLEAN.groupby(CLEAN.index.date)]
    paths = [save(tmp_path, csv_text(d, "%d/%m/%Y %H:%M"), f"{n}.csv") for n, d in enumerate(days)]
    assert_same(read(*reversed(paths))[0], CLEAN)


def test_overlapping_periods_with_other_headers_and_units(tmp_path):
    later = CLEAN[150:].assign(**{"Pdc (kW)": CLEAN["dc_power"] / 1000}).drop(columns="dc_power")
    frame, _ = read(save(tmp_path, CLEAN[:250], "a.csv"), save(tmp_path, later, "b.csv"))
    assert_same(frame, CLEAN)


def test_a_renamed_column_is_not_added_to_itself(tmp_path):
    old = save(tmp_path, CLEAN[:250].rename(columns={"dc_power": "x"}), "a.csv")
    new = save(tmp_path, CLEAN[250:].rename(columns={"dc_power": "y"}), "b.csv")
    assert_same(read(old, new, columns=["dc_power=x", "dc_power=y"])[0], CLEAN)


def test_faster_weather_is_averaged_onto_the_powers_intervals(tmp_path):
    fast = measurements("2024-03-04", 4, "1min").drop(columns="dc_power")
    power = POWER[:-1].shift(freq="1min")
    frame, _ = read(save(tmp_path, fast, "weather.csv"), save(tmp_path, power))
    assert_same(frame, power.join(fast.rolling(15).mean()))
    assert frame["poa_global_std"].max() > 10


def test_slower_weather_holds_for_its_own_hour_only(tmp_path):
    hourly = WEATHER[3:96:4]
    frame, _ = read(save(tmp_path, POWER), save(tmp_path, hourly, "weather.csv"))
    assert_same(frame, POWER.join(hourly).bfill())


def test_a_gap_in_the_arrays_own_sensor_is_not_patched_from_another(tmp_path):
    own = CLEAN.assign(poa_global=CLEAN["poa_global"].where(CLEAN.index.day != 5))
    frame, _ = read(save(tmp_path, WEATHER * 0.9, "weather.csv"), save(tmp_path, own))
    assert_same(frame, own)


@pytest.mark.parametrize("other", [CLEAN, POWER], ids=["same columns", "other columns"])
def test_two_inverters_files_are_added_only_if_named(tmp_path, other):
    east = save(tmp_path, CLEAN.assign(dc_power=CLEAN["dc_power"] * 0.6), "east.csv")
    west = save(tmp_path, other.assign(dc_power=CLEAN["dc_power"] * 0.4), "west.csv")
    with pytest.raises(UserError, match="FILE:HEADER"):
        read(east, west)
    columns = ["dc_power=east.csv:dc_power", "dc_power=west.csv:dc_power"]
    assert_same(read(east, west, columns=columns)[0], CLEAN)


def test_stamps_with_and_without_a_zone_need_the_option(tmp_path):
    paths = save(tmp_path, POWER.to_csv()), save(tmp_path, WEATHER.tz_convert("Etc/GMT-2"), "w.csv")
    with pytest.raises(UserError, match=r"w\.csv have no zone.*--timezone"):
        read(*paths)
    assert_same(read(*paths, timezone="UTC+2")[0], CLEAN)


def test_weather_of_another_time_is_a_warning(tmp_path):
    stale = WEATHER.shift(freq=pd.Timedelta(days=30))
    frame, notes = read(save(tmp_path, POWER), save(tmp_path, stale, "weather.csv"))
    assert "poa_global" not in frame
    assert "weather.csv shares no time" in notes
