import numpy as np
import pandas as pd
import pytest

from pvledger.errors import UserError
from pvledger_analysis.degradation import year_on_year


def falling(freq, periods):
    index = pd.date_range("2015-03-01", periods=periods, freq=freq, tz="America/Denver")
    return pd.Series(1 - 0.01 * (index - index[0]).days.to_numpy() / 365, index)


def test_it_reproduces_rdtools(reference_data):
    path = reference_data / "expected" / "rdtools_daily_rtc_nevada.csv"
    result = year_on_year(pd.read_csv(path, index_col=0, parse_dates=True)["normalized"])
    assert result.rate == pytest.approx(-0.4833, abs=5e-5)
    assert (result.pairs, result.pairs_lost) == (511, 21)


@pytest.mark.parametrize(("freq", "periods"), [("D", 1100), ("W", 160), ("MS", 40)])
def test_a_planted_rate_at_any_step(freq, periods):
    assert year_on_year(falling(freq, periods)).rate == pytest.approx(-1 / 0.995, abs=0.002)


def test_a_gap_costs_the_pairs_on_both_sides_of_it():
    series = falling("D", 1200)
    whole = year_on_year(series)
    series.iloc[500:530] = np.nan
    holed = year_on_year(series)
    assert whole.pairs_lost == 0
    assert (holed.pairs, holed.pairs_lost) == (whole.pairs - 60, 60)


@pytest.mark.parametrize("days", [0, 1, 700])
def test_under_two_years_is_refused(days):
    with pytest.raises(UserError, match="two years"):
        year_on_year(falling("D", 800)[:days])
