"""The sun's position and the angle of incidence, against pvlib's SPA and tracker models."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvledger import sun
from pvledger.config import Array, Site

SITES = [
    Site("golden", 39.74, -105.17),
    Site("alice", -23.7, 133.88),
    Site("quito", -0.2, -78.5),
    Site("tromso", 69.65, 18.96),
    Site("taveuni", -16.8, 179.99),
]
SECONDS = np.sort(np.random.default_rng(0).integers(631_152_000, 2_524_608_000, 2000))  # 1990-2050


@pytest.fixture(params=SITES, ids=lambda site: site.id, scope="module")
def daylight(request):
    site = request.param
    times = pd.to_datetime(SECONDS, unit="s", utc=True)
    spa = pvlib.solarposition.spa_python(times, site.latitude, site.longitude)
    up = (spa.zenith < 88).to_numpy()
    return site, SECONDS[up], spa[up]


def test_position(daylight):
    site, seconds, spa = daylight
    direction = sun.sun_direction(seconds, site, np)
    apart = pvlib.irradiance.aoi(
        sun.zenith(direction, np), sun.azimuth(direction, np), spa.zenith, spa.azimuth
    )
    assert apart.max() < 0.02


@pytest.mark.parametrize("tilt, azimuth", [(0, 180), (45, 158), (90, 270), (25, 0)])
def test_fixed_array(daylight, tilt, azimuth):
    site, seconds, spa = daylight
    ours = sun.angle_of_incidence(seconds, site, Array(tilt=tilt, azimuth=azimuth), np)
    theirs = pvlib.irradiance.aoi(tilt, azimuth, spa.zenith, spa.azimuth)
    np.testing.assert_allclose(ours, theirs, atol=0.02)


@pytest.mark.parametrize("backtrack", [False, True])
@pytest.mark.parametrize(
    "geometry",
    [
        {"axis_tilt": 0, "axis_azimuth": 180, "max_angle": 60, "gcr": 0.35},
        {"axis_tilt": 0, "axis_azimuth": 90, "max_angle": 90, "gcr": 0.6},
        {"axis_tilt": 20, "axis_azimuth": 180, "max_angle": 45, "gcr": 0.35},
        {"axis_tilt": 30, "axis_azimuth": 10, "max_angle": 55, "gcr": 0.2},
    ],
)
def test_one_axis_tracker(daylight, geometry, backtrack):
    site, seconds, spa = daylight
    array = Array(mount="one-axis", backtrack=backtrack, **geometry)
    theirs = pvlib.tracking.singleaxis(spa.zenith, spa.azimuth, backtrack=backtrack, **geometry)
    error = np.abs(sun.angle_of_incidence(seconds, site, array, np) - theirs.aoi)
    # The angle turns steeply where backtracking starts, which magnifies the sun's small error.
    assert np.percentile(error, 99) < 0.15
    assert error.max() < 0.5


def test_two_axis_tracker_faces_the_sun(daylight):
    site, seconds, _ = daylight
    assert sun.angle_of_incidence(seconds, site, Array(mount="two-axis"), np).max() < 1e-4


@pytest.mark.parametrize(
    "array",
    [Array(tilt=30, azimuth=200), Array(mount="one-axis", backtrack=True), Array(mount="two-axis")],
)
def test_floats_and_arrays_agree(array):
    each = [sun.angle_of_incidence(float(time), SITES[0], array) for time in SECONDS[:200]]
    together = sun.angle_of_incidence(SECONDS[:200], SITES[0], array, np)
    np.testing.assert_allclose(each, together, atol=1e-5)
