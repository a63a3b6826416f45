"""The performance index's basis and factors."""

from dataclasses import replace

import numpy as np
import pytest

from pvledger.config import Array
from pvledger.performance import (
    balance_of_system,
    bounded_da,
    expected_power,
    live_factors,
    rating_basis,
)

NAMEPLATE = Array(rating_stc_w=7000, inverter_efficiency=0.95)
RATED = replace(NAMEPLATE, rating_ptc_w=5900, temp_module_ptc=47)
CONCENTRATOR = replace(RATED, mount="two-axis", concentrator=True)


@pytest.mark.parametrize(
    "array, available, expected",
    [
        (RATED, {"ac_power", "dc_power"}, ("ac_power", 5900, 1000, 47)),
        (RATED, {"dc_power"}, ("dc_power", 7000, 1000, 25)),
        (NAMEPLATE, {"ac_power", "dc_power"}, ("dc_power", 7000, 1000, 25)),
        (NAMEPLATE, {"ac_power"}, ("ac_power", 6650, 1000, 25)),
        (CONCENTRATOR, {"ac_power"}, ("ac_power", 5900, 850, 47)),
        (CONCENTRATOR, {"dc_power"}, ("dc_power", 7000, 1000, 25)),
    ],
)
def test_basis(array, available, expected):
    basis = rating_basis(array, available)
    assert (basis.channel, basis.rating_w, basis.irradiance, basis.temp_module) == expected


def test_no_basis_without_a_rating_or_a_power():
    assert rating_basis(Array(), {"dc_power"}) is None
    assert rating_basis(RATED, {"poa_global"}) is None


def test_live_factors():
    array = replace(RATED, da=0.9)
    basis = rating_basis(array, {"ac_power"})
    assert live_factors(basis, array, 500, 27) == pytest.approx({"ia": 0.5, "ta": 1.1, "da": 0.9})
    assert live_factors(basis, array, 500, da=0.95) == {"ia": 0.5, "ta": 1, "da": 0.95}


def test_expected_power_stops_at_the_inverters_limit():
    basis = rating_basis(replace(NAMEPLATE, inverter_limit_w=4750), {"dc_power"})
    assert expected_power(basis, {"ia": 0.5, "ta": 0.9}) == pytest.approx(3150)
    assert expected_power(basis, {"ia": 1.0}) == pytest.approx(5000)
    np.testing.assert_allclose(expected_power(basis, {"ia": np.array([0.5, 1])}), [3500, 5000])


@pytest.mark.parametrize(
    "array, bosa",
    [
        (CONCENTRATOR, 0.86),
        (Array(mount="one-axis"), 0.90),
        (Array(tilt=30), 0.93),
        (Array(tilt=29), 0.95),
        (Array(tilt=30, bosa=0.8), 0.8),
        (Array(mount="two-axis"), None),
        (Array(), None),
    ],
)
def test_balance_of_system(array, bosa):
    assert balance_of_system(array) == bosa


@pytest.mark.parametrize(
    "rate, years, da", [(-0.5, 4, 0.98), (-6, 4, 0.96), (1, 4, 1), (-1, 40, 0.8), (-1, -2, 1)]
)
def test_fitted_da_never_absorbs_a_fault(rate, years, da):
    assert bounded_da(rate, years) == pytest.approx(da)
