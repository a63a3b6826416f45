"""Real exports, checked against pandas with each file's quirks spelt out by hand."""

import numpy as np
import pandas as pd
import pytest

from tests.analysis.files.samples import DENVER, assert_same, read

TOA5 = {"skiprows": [0, 2, 3]}
STATION = "Weather Station 1 (Standard w/ POA GHI), "

# File: the options it needs, pandas' options, and the columns that it should be found to have.
FILES = {
    "series/captest_example_measured_data.csv": (
        ["ac_power=meter_power", "poa_global=met1_poa_pyranometer", "temp_module=met1_mod_temp1"],
        {},
        {"ac_power": "meter_power", "temp_module": "met1_mod_temp1"},
    ),
    "series/gantner_tempe_module_g78.csv": ([], {}, {"dc_voltage": "v_mp", "dc_current": "i_mp"}),
    "series/nrel_RSF_II.csv": (
        ["poa_global=poa_irradiance__1055"],
        {},
        {"dc_power": "inv2_dc_power__1135", "temp_module": "module_temp__1056"},
    ),
    "series/rmis_weather_data.csv": (
        [],
        {},
        {"poa_global": "Plane of array", "dni": "Direct Normal"},
    ),
    "series/serf_east_ac_15min_2011_2013.csv.gz": ([], {}, {"ac_power": "ac_power_2"}),
    "series/serf_west_15min.csv": ([], {}, {"dc_power": "dc_power__772"}),
    "series/snow_data.csv": ([], {}, {"poa_global": "POA [W/m²]", "temp_air": "Ambient Temp [C]"}),
    "exports/pvdaq_api_1276_2019.csv": ([], {"index_col": 1}, {"ac_power": "ac_power"}),
    "exports/pvdaq_serf_west_1min.csv": ([], {}, {"ac_power": "ac_power__773"}),
    "exports/toa5_MET_2015_11_11.dat": (
        [],
        TOA5,
        {"wind_speed": "WS_ms_Mean", "temp_air": "Temp_C_Avg", "ghi": "Global_Wm2_Avg"},
    ),
    "exports/toa5_Baseline6kW_2015_11_11.dat": (
        ["ac_power=Sys1Wac_Avg"],
        TOA5,
        {"poa_global": "POAIrrad1_Avg", "temp_air": "LocalAmbientTemp_Avg"},
    ),
    "exports/toa5_utf16_Baseline6kW_2015_11_11.dat": (
        ["ac_power=Sys2Wac_Avg"],
        {**TOA5, "encoding": "utf-16"},
        {"poa_global": "POAIrrad1_Avg", "ac_power": "Sys2Wac_Avg"},
    ),
}


@pytest.mark.filterwarnings("ignore:Could not infer format")
@pytest.mark.parametrize("name", FILES)
def test_each_file(reference_data, name):
    columns, options, headers = FILES[name]
    table = pd.read_csv(reference_data / name, **{"index_col": 0, **options})
    table.index = pd.to_datetime(table.index, utc=True)
    frame, _ = read(reference_data / name, columns=columns, needs=["poa_global", "dc_power"])
    assert_same(frame, pd.DataFrame({channel: table[h] for channel, h in headers.items()}))


def test_nevadas_bursts_are_averaged_into_their_quarter_hours(reference_data):
    path = reference_data / "series/rtc_nevada_15min.csv"
    table = pd.read_csv(path, index_col=0, parse_dates=True).tz_localize("UTC")
    table.columns = ["dc_power", "poa_global", "temp_module", "temp_air"]
    frame, notes = read(path, columns=["dc_power=power"])
    assert_same(frame, table.groupby(table.index.ceil("15min")).mean())
    assert "Warning" not in notes


def test_serf_west_takes_only_what_it_lacks_from_the_weather_station(reference_data):
    array, station = (
        reference_data / "series" / n for n in ("serf_west_15min.csv", "rmis_weather_data.csv")
    )
    frame, _ = read(station, array, site=DENVER)
    assert_same(frame, read(array, site=DENVER)[0])
    wind = read(station, site=DENVER)[0].loc["2022-01-03 12:05":"2022-01-03 12:20", "wind_speed"]
    assert frame.loc["2022-01-03 12:16", "wind_speed"] == pytest.approx(
        np.average(wind, weights=[4, 5, 5, 1])
    )


def test_serf_easts_clock_followed_daylight_saving(reference_data):
    path = reference_data / "series/serf_east_ac_15min_2011_2013.csv.gz"
    assert "Daylight moves by an hour around 2011-11-" in read(path, site=DENVER)[1]
    assert "Daylight moves" not in read(path, site=DENVER, ignore_offsets=True)[1]


def test_alsoenergys_units_are_doubted_until_they_are_given(reference_data):
    path = reference_data / "exports/alsoenergy_example_meas_data.csv"
    power, air = "ac_power=Elkor Production Meter, KW", f"temp_air={STATION}TempF"
    _, notes = read(path, columns=[power, air], needs=[])
    assert "the values look like W" in notes and "the values look like °C" in notes
    frame, notes = read(path, columns=[f"{power}:W", f"{air}:C"], needs=[])
    same = pd.read_csv(reference_data / "series/captest_example_measured_data.csv", index_col=0)
    same = same.set_axis(pd.to_datetime(same.index, utc=True))[["meter_power", "met1_amb_temp"]]
    assert_same(frame, same.set_axis(["ac_power", "temp_air"], axis=1), tolerance=1e-3)
    assert "Warning" not in notes


def test_pvdaqs_stuck_sensor_and_blank_columns(reference_data):
    frame, notes = read(reference_data / "exports/pvdaq_serf_west_1min.csv")
    sound = frame[[f"temp_module:module_temp_{n}__78{n}" for n in (1, 3)]].mean(axis=1)
    np.testing.assert_allclose(frame["temp_module"], sound)
    assert "'module_temp_2__782' is stuck near -26.97" in notes
    _, notes = read(reference_data / "exports/pvdaq_api_1276_2019.csv")
    assert "no values in 'ambient_temp', 'module_temp', 'poa_irradiance', 'wind_speed'" in notes


def test_a_campbell_loggers_panel_is_no_module(reference_data):
    assert "temp_module" not in read(reference_data / "exports/toa5_MET_2015_11_11.dat")[0]
