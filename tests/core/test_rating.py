"""The power equation and the screens that one record can decide."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest

from pvledger.config import Array, Screen, Site
from pvledger.rating import interval_screens, plain_screens, power_equation, rate_record
from pvledger.record import Record, Stats
from pvledger.times import from_iso

SITE = Site("serf", 39.74, -105.17)
ARRAY = Array(tilt=45, azimuth=180)
NOON = from_iso("2024-03-20T19:15:00Z")
GOOD = {"poa_global": 900, "temp_module": 45, "dc_power": 4050, "dc_voltage": 230}


def record(means=GOOD, **fields):
    channels = {name: Stats(mean, mean, mean, 0, 900) for name, mean in means.items()}
    return replace(Record("array", NOON, 900, channels), **fields)


def test_power_equation_inverts_pvwatts():
    irradiance, temp = np.array([810.0, 1000, 1150]), np.array([-5.0, 25, 68])
    power = pvlib.pvsystem.pvwatts_dc(irradiance, temp, 7420, -0.0038)
    np.testing.assert_allclose(power_equation(power, irradiance, temp, -0.0038), 7420)


def test_plain_limits_are_exclusive():
    assert plain_screens(800, 0) == {"irradiance": False, "power": False}
    assert plain_screens(800.1, 0.1) == {"irradiance": True, "power": True}


def test_good_record_is_rated():
    rated = rate_record(record(no_rating="incidence", flags=("partial",)), SITE, ARRAY)
    assert (rated.rating_w, rated.no_rating) == (pytest.approx(5000), None)


@pytest.mark.parametrize(
    "given, settings, reason",
    [
        (record(GOOD | {"poa_global": 800}), {}, "irradiance"),
        (record(GOOD | {"dc_power": 0}), {}, "power"),
        (record(end=NOON + 3 * 3600), {}, "incidence"),
        (record(coverage=0.5), {}, "coverage"),
        (record(flags=("curtailed",)), {}, "curtailed"),
        (record(clock="untrusted"), {}, "undated"),
        (record(), {"inverter_limit_w": 3900}, "clipping"),
        (record(), {"screen": Screen(dc_voltage=(180, 220))}, "box"),
        (record(), {"screen": Screen(temp_module=(0, 40))}, "box"),
        (record({"poa_global": 900, "dc_power": 4050}), {}, "no temp_module"),
    ],
)
def test_failed_screen_is_named(given, settings, reason):
    rated = rate_record(replace(given, rating_w=1), SITE, replace(ARRAY, **settings))
    assert (rated.rating_w, rated.no_rating) == (None, reason)


def test_ac_does_not_stand_in_for_a_missing_dc_channel():
    array = replace(ARRAY, channels={"dc_power": ("inv.dc",), "ac_power": ("inv.ac",)})
    means = {"poa_global": 900, "temp_module": 45, "ac_power": 3900}
    assert rate_record(record(means), SITE, array).no_rating == "no dc_power"


def test_concentrator_is_rated_by_direct_light():
    array = Array(mount="two-axis", concentrator=True)
    rated = rate_record(record(GOOD | {"poa_global": 1050, "dni": 900}), SITE, array)
    assert rated.rating_w == pytest.approx(5000)


def test_nan_is_screened_as_an_absent_input_is():
    array = replace(ARRAY, inverter_limit_w=4000, screen=Screen(dc_voltage=(180, 220)))
    means = {
        "poa_global": np.full(3, 900.0),
        "dc_power": np.array([3000.0, 4200, 4200]),
        "ac_power": np.array([np.nan, np.nan, 3800]),
        "dc_voltage": np.array([np.nan, 200, 250]),
        "coverage": np.array([np.nan, 1, 0.2]),
    }
    masks = interval_screens(means, array)
    assert masks["clipping"].tolist() == [True, False, True]
    assert masks["box"].tolist() == masks["coverage"].tolist() == [True, True, False]
