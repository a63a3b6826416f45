"""Does the capacity test agree with captest on captest's example data, given the same filters?

    python benchmarks/capacity_captest.py --python /path/to/an/environment/with/captest/bin/python

The script runs itself in that interpreter for captest's figures. Each case filters the five
days of 5-minute rows, takes reporting conditions, keeps ±20 % of their irradiance and fits:

- one station: station 1's sensors; 400 to 1400 W/m², and residuals within 2 deviations;
- every filter: the means of both stations; also a 5 % step, 5 % between the pyranometers and
  the elliptic envelope; the uncertainty has instruments of 2 %, 0.5 °C and 0.3 m/s;
- against a series: the first case, over the same fit to station 2 and the inverters' sum, which
  stand in for a model.

The target is the same count of rows, and every other figure within 0.001 %.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("PVLEDGER_REFERENCE_DATA", Path(__file__).parents[2] / "shared/data"))
SENSORS = {"poa_global": "poa_pyranometer", "temp_air": "amb_temp", "wind_speed": "windspeed"}
TERMS = {"poa_global": "poa", "temp_air": "t_amb", "wind_speed": "w_vel"}
TOLERANCE = 1e-5

Figures = dict[str, dict[str, float]]


def frames() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Station 1 with the meter, both stations with the meter, and station 2 with the inverters."""
    path = DATA / "series" / "captest_example_measured_data.csv"
    raw = pd.read_csv(path, index_col=0, parse_dates=True)

    def stations(power: "pd.Series[float]", *names: str) -> pd.DataFrame:
        frame = pd.DataFrame({"ac_power": power})
        for channel, header in SENSORS.items():
            parts = {f"{channel}:{name}": raw[f"{name}_{header}"] for name in names}
            frame = frame.assign(**parts, **{channel: pd.DataFrame(parts).mean(axis=1)})
        return frame

    meter, inverters = raw["meter_power"], raw.filter(like="inv").sum(axis=1)
    return stations(meter, "met1"), stations(meter, "met1", "met2"), stations(inverters, "met2")


def ours() -> Figures:
    from pvledger_analysis.capacity import CapacityOptions, capacity_test

    one, both, other = frames()
    few = CapacityOptions(without=("clipping", "unstable", "outlier"))
    every = CapacityOptions(u_irradiance_percent=2, u_temp_air=0.5, u_wind_speed=0.3)
    tests = {
        "one station": capacity_test(one, options=few),
        "every filter": capacity_test(both, options=every),
        "against a series": capacity_test(one, modelled=other, options=few),
    }
    return {
        name: {
            "rows": test.measured.n,
            "irradiance": test.conditions.irradiance,
            "capacity_w": test.capacity_w,
            "uncertainty_percent": test.uncertainty.expanded_percent,
            "ratio_percent": test.ratio_percent or 0,
        }
        for name, test in tests.items()
    }


def theirs() -> Figures:
    from captest import capdata, util

    def fitted(frame, every=False, conditions=None):
        data = capdata.CapData("example")
        data.data = frame
        data.column_groups = {name: [name] for name in ("ac_power", *SENSORS)}
        data.column_groups |= {f"{name}s": list(frame.filter(like=f"{name}:")) for name in SENSORS}
        data.set_regression_cols("ac_power", *SENSORS)
        if every:
            data.filter_abs_diff_prev(0.05)
            data.filter_sensors({"poa_globals": 0.05})
        data.filter_missing()
        data.filter_irr(400, 1400)
        if every:
            data.filter_outliers(random_state=0)
        data.fit_regression(filter=True, summary=False)
        if conditions is None:
            data.rep_cond({"poa": util.perc_wrap(60), "t_amb": "mean", "w_vel": "mean"})
            conditions = data.rc
        data.filter_irr(0.8, 1.2, ref_val=conditions["poa"].iloc[0])
        data.fit_regression(summary=False)
        return data, {
            "rows": len(data.data_filtered),
            "irradiance": conditions["poa"].iloc[0],
            "capacity_w": data.regression_results.predict(conditions).iloc[0],
        }

    one, both, other = frames()
    first, simple = fitted(one)
    data, every = fitted(both, every=True)
    groups = {f"{channel}s": term for channel, term in TERMS.items()}
    data.instrument_uncert = dict(zip(groups, (0.02 * every["irradiance"], 0.5, 0.3), strict=True))
    data.spatial_uncert(list(groups))
    every["uncertainty_percent"] = 100 * data.expanded_uncert(groups)
    _, model = fitted(other, conditions=first.rc)
    ratio = {"ratio_percent": 100 * simple["capacity_w"] / model["capacity_w"]}
    return {"one station": simple, "every filter": every, "against a series": ratio}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=sys.executable, help="an interpreter with captest")
    parser.add_argument("--quick", action="store_true", help="the same: it takes only seconds")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        with contextlib.redirect_stdout(sys.stderr):
            figures = theirs()
        print(json.dumps(figures))
        return 0
    peer = subprocess.run([arguments.python, __file__, "--peer"], capture_output=True, text=True)
    if peer.returncode:
        sys.exit(f"{peer.stderr}\ncaptest did not run. Name its interpreter with --python.")
    mine, worst = ours(), 0.0
    print(f"{'Case':18}{'Figure':21}{'pvledger':>18}{'captest':>18}")
    for case, figures in json.loads(peer.stdout).items():
        for name, value in figures.items():
            print(f"{case:18}{name:21}{mine[case][name]:18.10g}{value:18.10g}")
            worst = max(worst, abs(mine[case][name] / value - 1))
    verdict = "met" if worst <= TOLERANCE else "MISSED"
    print(f"Largest difference {100 * worst:.2g} %, target {100 * TOLERANCE:g} %: {verdict}")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
