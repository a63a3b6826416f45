"""RdTools' side of the degradation benchmarks. It runs in an interpreter that has RdTools.

Reads one JSON job a line and answers each with a JSON line. A job names a CSV ``file`` whose
columns are pvledger's channels, and gives ``gamma``, ``workflows`` and, for the clear-sky
workflow, ``latitude``, ``longitude``, ``tilt`` and ``azimuth``. Rates are in %/year.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd
import rdtools

INTERVAL = {"confidence_level": 95}


def prepare(job):
    """The default analysis chain, with the quantile clipping filter, on a regular index."""
    frame = pd.read_csv(job["file"], index_col=0, parse_dates=True)
    frame = frame.rename(columns=job.get("columns", {}))
    if frame.index.tz is None:
        frame = frame.tz_localize(job["zone"])
    step = frame.index.to_series().diff().median()
    frame = frame.resample(step, closed="right", label="right").mean()
    analysis = rdtools.TrendAnalysis(
        frame["dc_power" if "dc_power" in frame else "ac_power"],
        poa_global=frame["poa_global"],
        temperature_cell=frame["temp_module"],
        gamma_pdc=job["gamma"],
    )
    analysis.filter_params["clip_filter"] = {"model": "quantile"}
    return analysis


def summary(result):
    return {"rate": result["p50_rd"], "ci95": list(result["rd_confidence_interval"])}


def default(analysis, job):
    analysis.sensor_analysis(yoy_kwargs=INTERVAL)
    return summary(analysis.results["sensor"]["yoy_degradation"])


def soiling(analysis, job):
    """Year-on-year after dividing out the median stochastic rate and recovery profile."""
    analysis.sensor_analysis(analyses=["srr_soiling"], srr_kwargs={"reps": 100})
    result = analysis.results["sensor"]["srr_soiling"]
    profile = pd.concat(result["calc_info"]["stochastic_soiling_profiles"], axis=1).median(axis=1)
    clean = (analysis.sensor_aggregated_performance / profile).dropna()
    rate, interval, _ = rdtools.degradation_year_on_year(clean, **INTERVAL)
    return {"rate": rate, "ci95": list(interval), "loss": 100 * (1 - result["p50_sratio"])}


def clear_sky(analysis, job):
    """With the clear-sky index filter: the default detector is made for 1-minute data."""
    import pvlib

    place = pvlib.location.Location(job["latitude"], job["longitude"])
    analysis.set_clearsky(pvlib_location=place, pv_tilt=job["tilt"], pv_azimuth=job["azimuth"])
    analysis.filter_params["clearsky_filter"] = {"model": "csi"}
    analysis.clearsky_analysis(yoy_kwargs=INTERVAL)
    return summary(analysis.results["clearsky"]["yoy_degradation"])


def answer(job):
    analysis, results = prepare(job), {}
    for name in job["workflows"]:
        np.random.seed(0)
        try:
            results[name] = WORKFLOWS[name](analysis, job)
        except (ValueError, rdtools.soiling.NoValidIntervalError) as error:
            results[name] = {"error": str(error)}
    return results


WORKFLOWS = {"default": default, "soiling": soiling, "clear_sky": clear_sky}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import rdtools.soiling

    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)
