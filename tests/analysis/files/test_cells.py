"""Single numbers, dates, times, units and headers."""

from datetime import date

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvledger.errors import UserError
from pvledger_analysis.files.dates import parse_time, readings, resolve_days
from pvledger_analysis.files.names import channel_unit, header_unit, recognise
from pvledger_analysis.files.numbers import NumberReader, parse_number
from pvledger_analysis.files.units import parse_unit

WATT = parse_unit("W")


def day(*parts):
    return (date(*parts) - date(1970, 1, 1)).days


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=20),
    st.sampled_from(["_.", ",.", "_,", ".,", " ,", "\u202f,", "'."]),
)
def test_numbers_with_any_marks(cents, marks):
    spelling = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    cells = pa.array([f"{n / 100:,.2f}".translate(spelling) for n in cents])
    [numbers] = NumberReader(None, point_is_usual=False).read([cells], [WATT])
    assert numbers.values.tolist() == [n / 100 for n in cents]


@given(st.text("0123456789.,-+eE '()kW−", max_size=12), st.sampled_from(".,"))
def test_the_bulk_reader_agrees_with_the_single_one(cell, mark):
    [numbers] = NumberReader(mark, point_is_usual=False).read([pa.array([cell])], [WATT])
    value = parse_number(cell, mark, WATT)
    assert [v for v in numbers.values if v == v] == ([] if value is None else [value])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1.5", -1.5),
        ("(1.5)", -1.5),
        ("1.5-", -1.5),
        ("１２", 12),
        ("1.5 kW", 1500),
        ("5E-006", 5e-6),
        ("1.5 V", None),
        ("1,5", None),
        ("1.2.3", None),
        ("<5", None),
    ],
)
def test_a_number(cell, value):
    assert parse_number(cell, ".", WATT) == value


@given(
    st.dates(date(1970, 1, 1), date(2069, 12, 31)),
    st.sampled_from(
        [("%d/%m/%Y", "dmy"), ("%m/%d/%y", "mdy"), ("%y-%m-%d", "ymd"), ("%d %b %Y", "mdy")]
    ),
)
def test_any_date(moment, spelling):
    assert readings(moment.strftime(spelling[0]))[spelling[1]] == day(*moment.timetuple()[:3])


@given(st.dates(date(1990, 1, 1), date(2060, 1, 1)), st.integers(2, 40), st.booleans())
def test_consecutive_days_show_their_order(first, count, day_first):
    days = [date.fromordinal(first.toordinal() + n) for n in range(count)]
    texts = [moment.strftime("%d/%m/%y" if day_first else "%m/%d/%y") for moment in days]
    assert resolve_days(texts, None)[0] == [day(*moment.timetuple()[:3]) for moment in days]


@pytest.mark.parametrize("texts", [["03/04/2024"], ["01/02/2024", "05/07/2024", "09/11/2024"]])
def test_dates_that_could_be_either_need_the_option(texts):
    with pytest.raises(UserError, match="--dates dmy or --dates mdy"):
        resolve_days(texts, None)
    assert resolve_days(texts, "dmy")[0] != resolve_days(texts, "mdy")[0]


def test_dates_of_both_orders_are_refused():
    with pytest.raises(UserError, match="'04/13/2024' and '13/04/2024'"):
        resolve_days(["13/04/2024", "04/13/2024"], None)
    with pytest.raises(UserError, match="'13/04/2024' cannot be month first"):
        resolve_days(["13/04/2024"], "mdy")


def test_foreign_words_never_pass_for_part_of_a_date():
    assert not readings("2024-06-13 下午")
    assert readings("3. März 2024")["dmy"] == day(2024, 3, 3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12:05 AM", (300, None)),
        ("12:05 p. m.", (43500, None)),
        ("1:00:00,5-0330", (3600.5, -12600)),
        ("01:00 MDT", (3600, -21600)),
        ("24:01", None),
        ("10:60", None),
    ],
)
def test_a_time(text, expected):
    assert parse_time(text) == expected


@pytest.mark.parametrize(
    ("header", "channel", "one"),
    [
        ("POA Irradiance (W/m²)", "poa_global", 1),
        ("Plane-of-array irradiance [kW/m^2]", "poa_global", 1000),
        ("GTI", "poa_global", None),
        ("Module Temp (°F)", "temp_module", -17.2222),
        ("BACK OF MODULE TEMPERATURE (Â°F)", "temp_module", -17.2222),
        ("modtemp_k", "temp_module", -272.15),
        ("Module Temp A", "temp_module", None),
        ("Ambient Temp (°C)", "temp_air", 1),
        ("T_amb", "temp_air", None),
        ("Wind Speed (mph)", "wind_speed", 0.44704),
        ("wind_km_h", "wind_speed", 0.27778),
        ("DC Power (kW)", "dc_power", 1000),
        ("DC Power (mW)", "dc_power", 0.001),
        ("Pac/MW", "ac_power", 1e6),
        ("Active power [kW]", "ac_power", 1000),
        ("Array DC Voltage (V)", "dc_voltage", 1),
        ("Idc", "dc_current", None),
        ("Global Horizontal", "ghi", None),
    ],
)
def test_common_headers(header, channel, one):
    assert recognise(header).name == channel
    unit = header_unit(header, channel_unit(channel))
    assert (unit and unit.to_base(1)) == (one and pytest.approx(one, rel=1e-4))


@pytest.mark.parametrize(
    "header",
    [
        "Inverter Temp (°C)",
        "PV Inverter Temp",
        "refcell_temp",
        "Wind Direction",
        "Wind Speed Max",
        "Rear POA",
        "poa_diffuse",
        "POA (mV)",
        "Clear-sky POA",
        "Expected AC Power (kW)",
        "AC Power (%)",
        "AC Power (kVA)",
        "Reactive power",
        "Power Factor",
        "Battery DC Voltage",
        "String 3 DC Current",
        "DC/AC power",
    ],
)
def test_lookalike_headers(header):
    assert recognise(header) is None
