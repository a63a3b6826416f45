"""Zones, steps, bursts and averaging."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvledger.errors import UserError
from pvledger_analysis.files import assembly
from pvledger_analysis.files.averaging import average, resample
from pvledger_analysis.files.intervals import Timeline
from tests.analysis.files.samples import DENVER, assert_same, csv_text, measurements, read, save

STANDARD = "Etc/GMT+7"
SPRING = measurements("2024-03-01", 20, zone=STANDARD)
AUTUMN = measurements("2024-11-02", 3, zone=STANDARD)


def on_the_wall(frame):
    return frame.tz_convert(DENVER.tz).tz_localize(None)


@pytest.mark.parametrize(
    "frame", [SPRING, AUTUMN, AUTUMN[3::4]], ids=["spring", "autumn", "hourly"]
)
@pytest.mark.parametrize(
    "arrange",
    [
        lambda table: table,
        lambda table: table[::-1],
        lambda table: table.sort_index(kind="stable"),
        lambda table: pd.concat([table, table]),
    ],
    ids=["as logged", "newest first", "sorted by stamp", "twice"],
)
def test_local_time_across_daylight_saving(tmp_path, frame, arrange):
    read_back, notes = read(save(tmp_path, arrange(on_the_wall(frame))), site=DENVER)
    assert_same(read_back, frame)
    assert read_back.index.tz == DENVER.tz
    assert "Warning" not in notes


def test_a_clock_that_ignores_daylight_saving_is_noticed(tmp_path):
    frame, notes = read(save(tmp_path, SPRING), site=DENVER)
    assert_same(frame, SPRING)
    assert "no 2024-03-10 02:00 in America/Denver" in notes and "read as UTC-07:00" in notes


def test_an_hourly_clock_that_ignores_daylight_saving(tmp_path):
    assert_same(read(save(tmp_path, SPRING[3::4]), site=DENVER)[0], SPRING[3::4])


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_padded_skipped_hour_does_not_pass_for_standard_time(tmp_path, filler):
    padded = on_the_wall(SPRING).asfreq("15min", fill_value=filler)
    assert_same(read(save(tmp_path, padded), site=DENVER)[0], SPRING)


def test_offsets_that_hide_daylight_saving(tmp_path):
    path = save(tmp_path, csv_text(on_the_wall(SPRING), "%Y-%m-%d %H:%M-07:00"))
    assert "Daylight moves by an hour around 2024-03-" in read(path, site=DENVER)[1]
    assert_same(read(path, site=DENVER, ignore_offsets=True)[0], SPRING)


def test_stamps_in_the_wrong_zone_are_noticed(tmp_path):
    path = save(tmp_path, AUTUMN.tz_convert("UTC"))
    assert "of the sunshine falls at night" in read(path, site=DENVER)[1]
    assert_same(read(path, site=DENVER, timezone="UTC")[0], AUTUMN)


def test_a_zone_in_the_header(tmp_path):
    path = save(tmp_path, AUTUMN.tz_convert("UTC").rename_axis("Time (UTC)"))
    assert_same(read(path, site=DENVER)[0], AUTUMN)


def test_without_a_site_months_follow_the_stamps_own_offset(tmp_path):
    frame, _ = read(save(tmp_path, AUTUMN.tz_convert(DENVER.tz).to_csv()))
    assert_same(frame, AUTUMN)
    assert frame.index[0].utcoffset() == pd.Timedelta(hours=-7)


def test_a_repeated_hour_without_a_zone_is_a_warning(tmp_path):
    _, notes = read(save(tmp_path, on_the_wall(AUTUMN)))
    assert "4 rows with another row's stamp" in notes and "--timezone" in notes


def test_two_devices_rows_in_one_file_are_refused(tmp_path):
    with pytest.raises(UserError, match="Several devices may be mixed"):
        read(save(tmp_path, pd.concat([AUTUMN, AUTUMN / 2])))


@pytest.mark.parametrize(("stamps", "minutes"), [("start", 15), ("middle", 7.5)])
def test_stamps_that_do_not_end_their_interval(tmp_path, stamps, minutes):
    early = on_the_wall(AUTUMN.shift(freq=pd.Timedelta(minutes=-minutes)))
    assert_same(read(save(tmp_path, early), site=DENVER, stamps=stamps)[0], AUTUMN)


@pytest.mark.parametrize("seconds", [5, 60, 420, 3600, 86400])
def test_a_file_keeps_its_step(tmp_path, seconds):
    table = measurements(days=400 * seconds / 86400, step=f"{seconds}s").drop(columns="poa_global")
    frame, _ = read(save(tmp_path, table.drop(table.index[100:130])))
    assert len(frame) == 370 and frame["seconds"].eq(seconds).all()


def test_a_step_that_changes(tmp_path):
    slow = measurements(days=5.5)
    fast = measurements("2024-06-18 12:00", 2.5, "1min")
    frame, _ = read(save(tmp_path, pd.concat([slow, fast])))
    assert frame["seconds"].tolist() == [900] * len(slow) + [60] * len(fast)
    averaged = average(frame)
    assert len(averaged) == 8 * 96 and averaged["coverage"].eq(1).all()


@given(
    st.sets(st.integers(0, 287), max_size=30),
    st.dictionaries(st.integers(1, 280), st.integers(1, 25), max_size=8),
    st.sampled_from([0, 1]),
)
def test_bursts_and_gaps_leave_the_regular_intervals(gaps, bursts, lead):
    regular = 1.7e9 + 900 * np.delete(np.arange(288), list(gaps))
    extra = [1.7e9 + 900 * at + 3 * np.arange(count) for at, count in bursts.items()]
    timeline = Timeline(np.concatenate([regular, *extra]), lead)
    stop, lengths = timeline.intervals()
    assert set(regular + 900 * lead) <= set(stop)
    assert ((stop - 1.7e9) % 900 == 0).all() and (lengths == 900).all()


def test_a_day_full_of_long_bursts_keeps_its_step():
    regular = 19_000 * 86400.0 + 900 * np.arange(288)
    bursts = (regular[96:192, None] + 3 * np.arange(80)).ravel()
    assert Timeline(np.concatenate([regular, bursts])).stamps.tolist() == regular.tolist()


def test_jitter_loses_no_row_and_no_time():
    times = 1.7e9 + 300 * np.arange(1000) + np.random.default_rng(0).integers(0, 9, 1000)
    stop, lengths = Timeline(times).intervals()
    assert stop.tolist() == times.tolist()
    assert lengths[1:].sum() == times[-1] - times[0]


def test_averaging_agrees_with_pandas():
    fast = measurements(step="1min", zone="Asia/Kolkata")
    fast.iloc[700:705] = np.nan
    hours = fast.resample("1h", closed="right", label="right")
    averaged = average(fast, 3600)
    assert_same(averaged, hours.mean())
    np.testing.assert_allclose(
        averaged["poa_global_std"], hours["poa_global"].std(ddof=0), atol=1e-4
    )
    np.testing.assert_allclose(averaged["coverage"], hours["poa_global"].count() / 60)


@given(st.sampled_from([7, 60, 420, 600]), st.integers(0, 899))
def test_averaging_keeps_energy(seconds, offset):
    fast = measurements(days=0.6, step=f"{seconds}s").shift(freq=f"{offset}s")
    fast["dc_energy_wh"] = fast["dc_power"] * seconds / 3600
    slow = average(fast)
    total = pytest.approx(fast["dc_energy_wh"].sum())
    assert slow["dc_energy_wh"].sum() == total
    assert (slow["dc_power"] * slow["coverage"]).sum() / 4 == total


def test_flags_are_united_and_a_counter_keeps_its_last_value():
    index = pd.date_range("2024-06-13 12:05", periods=6, freq="5min")
    flags = ["clipped", "", "partial clipped", "", None, ""]
    slow = average(pd.DataFrame({"ac_energy": [1, 2, 3, 4, 5, np.nan], "flags": flags}, index))
    assert slow["flags"].tolist() == ["clipped partial", ""]
    assert slow["ac_energy"].tolist() == [3, 5]


def test_slow_rows_are_left_alone_and_get_no_deviation():
    assert average(AUTUMN) is AUTUMN
    assert "poa_global_std" not in resample(AUTUMN, AUTUMN.index, 900)


def test_a_large_file_is_averaged_as_it_is_read(tmp_path, monkeypatch):
    fast = measurements(step="1min")
    fast.iloc[700:705] = np.nan
    path = save(tmp_path, fast)
    expected = average(read(path)[0])
    monkeypatch.setattr(assembly, "MOST_ROWS", 1000)
    assert_same(read(path)[0], expected)


SUMMER = measurements("2024-06-13", 6, zone=STANDARD)


def test_standard_time_in_summer_is_noticed(tmp_path):
    path = save(tmp_path, SUMMER.tz_localize(None))
    notes = read(path, site=DENVER)[1]
    assert "h earlier than the sun" in notes
    assert "--timezone" in notes
    assert "than the sun" not in read(path, site=DENVER, timezone="UTC-7")[1]


def test_hourly_stamps_that_start_their_interval_are_noticed(tmp_path):
    path = save(tmp_path, on_the_wall(SUMMER.resample("1h", closed="right").mean()))
    assert "--stamps start" in read(path, site=DENVER)[1]
    assert "than the sun" not in read(path, site=DENVER, stamps="start")[1]


def test_a_file_of_afternoons_is_no_sign_of_a_wrong_clock(tmp_path):
    path = save(tmp_path, on_the_wall(SUMMER).between_time("12:00", "17:00"))
    assert "than the sun" not in read(path, site=DENVER)[1]


def test_a_zone_named_in_the_header(tmp_path):
    table = SUMMER.tz_convert("America/Chicago").rename_axis("Date/Time (America/Chicago)")
    assert_same(read(save(tmp_path, table), site=DENVER)[0], SUMMER)


def test_a_zone_in_the_row_of_units(tmp_path):
    header, *rows = csv_text(SUMMER.tz_convert("UTC")).splitlines()
    path = save(tmp_path, "\n".join([header, "UTC,W/m2,C,C,m/s,W", *rows]))
    assert_same(read(path, site=DENVER)[0], SUMMER)
