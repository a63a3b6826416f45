"""How long ``pvledger import`` takes, and how much memory, on years of 1-minute data.

Each file has a stamp and twelve columns of seeded, simulated measurements. The clean one has ISO
stamps. The untidy one has month-first dates and 12-hour local times across daylight saving,
semicolons, decimal commas, kW and °F, -9999 marks, and a header and a repeated day at the start
of each month. Each import is a process of its own, into a new SQLite store; its CPU time and peak
resident memory are the kernel's figures. Time is linear if the CPU time of each year added is
about the same from a tenth of the span to half of it as from there to the whole.

Run ``python benchmarks/import_speed.py``; ``--quick`` makes the longest file two years, not ten.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

SITE = """
[site]
id = "bench"
latitude = 39.74
longitude = -105.17
timezone = "America/Denver"

[[array]]
id = "roof"
tilt = 30
azimuth = 180
rating_stc_w = 6000
"""
DAYS_PER_PIECE = 30


def measurements(first_day, days):
    """A frame on the site's standard time, which starts a minute after a midnight."""
    minutes = np.arange(first_day * 1440 + 1, (first_day + days) * 1440 + 1)
    noise = np.random.default_rng(first_day).normal(size=len(minutes))
    poa = np.maximum(-np.cos(minutes * 2 * np.pi / 1440), 0) * (950 + 20 * noise)
    air = 12 - 10 * np.cos(minutes * 2 * np.pi / 525_960) + noise / 5
    module, volts = air + poa / 35, 380 - poa / 40
    power = 6 * poa * (1 - 0.004 * (module - 25))
    columns = {"poa_global": poa, "temp_air": air, "wind_speed": abs(2 + noise)}
    columns |= {f"Module Temp {n}": module + n / 10 for n in (1, 2, 3)}
    columns |= {"dc_voltage": volts, "dc_current": power / volts, "dc_power": power}
    columns |= {"ac_voltage": 240 + noise, "ac_current": power / 250, "ac_power": 0.96 * power}
    index = pd.Timestamp("2012-01-01") + pd.to_timedelta(minutes, "min")
    return pd.DataFrame(columns, index).round(2)


def as_text(table, separator):
    text = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(delimiter=separator, quoting_style="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), text, options)
    return text.getvalue().to_pybytes()


def clean_piece(first_day, days):
    table = measurements(first_day, days)
    table.insert(0, "timestamp", table.index.as_unit("s"))
    text = as_text(table, ",")
    return text.partition(b"\n")[2] if first_day else text


def untidy_piece(first_day, days):
    table = measurements(first_day, days)
    if first_day:
        table = pd.concat([measurements(first_day - DAYS_PER_PIECE, DAYS_PER_PIECE)[-1440:], table])
    local = table.index.tz_localize("Etc/GMT+7").tz_convert("America/Denver").tz_localize(None)
    table["DC Power (kW)"] = (table.pop("dc_power") / 1000).round(5)
    table["Ambient Temp (°F)"] = (table.pop("temp_air") * 1.8 + 32).round(2)
    table.loc[table.index.minute == 7, "wind_speed"] = -9999
    for name, spelling in (("Time", "%I:%M %p"), ("Date", "%m/%d/%Y")):
        codes, distinct = pd.factorize(local.normalize() if name == "Date" else local.time)
        table.insert(0, name, np.array([item.strftime(spelling) for item in distinct])[codes])
    return as_text(table, ";").replace(b".", b",")


def measure(folder, piece, days, *options):
    """The file's MB, and its import's CPU seconds and peak MiB."""
    data, db = folder / "data.csv", folder / f"{piece.__name__}-{days}.db"
    with data.open("wb") as file:
        for first_day in range(0, days, DAYS_PER_PIECE):
            file.write(piece(first_day, min(DAYS_PER_PIECE, days - first_day)))
    command = [sys.executable, "-m", "pvledger", "import", data, "--db", db, "--json", *options]
    with (folder / "notes").open("w+") as notes:
        process = subprocess.Popen(
            [*command, "--config", folder / "site.toml"], stdout=subprocess.PIPE, stderr=notes
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or json.loads(output)["imported"][0]["new"] != days * 96:
        sys.exit(f"The import went wrong: {output.decode()}{(folder / 'notes').read_text()}")
    return data.stat().st_size / 1e6, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="two years instead of ten")
    longest = 730 if parser.parse_args().quick else 3653
    spans = [longest // 10, longest // 2, longest]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(SITE)
        runs = {("clean", d): measure(folder, clean_piece, d, "--timezone=UTC-7") for d in spans}
        runs["untidy", longest] = measure(folder, untidy_piece, longest)
    for (kind, days), (megabytes, seconds, peak) in runs.items():
        print(f"{kind:6} {days / 365.25:4.1f} years {megabytes:4.0f} MB", end="")
        print(f"  {seconds:5.1f} s CPU  {peak:4.0f} MiB")
    early, late = np.diff([runs["clean", days][1] for days in spans]) / np.diff(spans)
    peak = max(run[2] for run in runs.values())
    results = [
        (f"Peak memory {peak:.0f} MiB", "under 1024", peak < 1024),
        (
            f"A late year costs {late / early:.2f} times an early one",
            "under 1.5",
            late < 1.5 * early,
        ),
    ]
    for figure, target, met in results:
        print(f"{figure}; target {target}: {'met' if met else 'MISSED'}")
    return 0 if all(met for *_, met in results) else 1


if __name__ == "__main__":
    sys.exit(main())
