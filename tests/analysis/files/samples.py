"""Clean measurements, and ways to save and read them."""

import numpy as np
import pandas as pd

from pvledger.config import Site
from pvledger_analysis.files.reader import Reader
from pvledger_analysis.files.settings import ESSENTIAL, ReadOptions

DENVER = Site("serf", 39.74, -105.17, "America/Denver")
SITE_FILE = """
[site]
id = "serf"
latitude = 39.74
longitude = -105.17
timezone = "America/Denver"

[[array]]
id = "west"
tilt = 30
azimuth = 180
rating_stc_w = 6000
"""


def measurements(start="2024-06-13", days=2, step="15min", zone="UTC"):
    """Days whose sun is highest at noon on a clock in ``zone``."""
    first = pd.Timestamp(start, tz=zone)
    index = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, inclusive="right")
    hours = ((index - first) / pd.Timedelta(hours=1)).to_numpy()
    noise = np.random.default_rng(1).normal(size=(3, len(index)))
    poa = np.maximum(-np.cos(hours * np.pi / 12), 0) * (1000 + 15 * noise[0])
    air = 14 - 8 * np.cos(hours * np.pi / 12) + noise[1]
    columns = {
        "poa_global": poa,
        "temp_air": air,
        "temp_module": air + poa / 35,
        "wind_speed": abs(4 + 2 * noise[2]),
        "dc_power": poa * 5.5 * (1 - 0.005 * (air + poa / 35 - 25)) - 2,
    }
    return pd.DataFrame(columns, index.rename("timestamp")).round(2)


def csv_text(frame, stamp="%Y-%m-%d %H:%M:%S", **options):
    return frame.to_csv(date_format=stamp, **options)


def save(folder, content, name="data.csv"):
    if isinstance(content, pd.DataFrame):
        content = csv_text(content)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(*paths, site=None, array=None, needs=(*ESSENTIAL, "temp_air", "wind_speed"), **options):
    """The frame, and the notes as one text."""
    context = {"array": array} if array else {}
    reading = Reader(ReadOptions(**options), site, needs=needs, **context).read(paths)
    return reading.frame, "\n".join(reading.notes)


def assert_same(frame, expected, tolerance=1e-9):
    assert list(frame.index) == list(expected.index)
    for name in expected:
        np.testing.assert_allclose(frame[name], expected[name], atol=tolerance, err_msg=name)
