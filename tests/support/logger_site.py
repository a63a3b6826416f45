"""A site file for a real logger, on a simulated inverter and cell that make 4 kW in full sun."""

from contextlib import contextmanager

from pvledger_agent.simulate import ProfileDevice, Server, SunSpecInverter

_SITE = """
[site]
id = "{site}"
latitude = 39.74
longitude = -105.17

[[array]]
id = "west"
tilt = 45
azimuth = 158
rating_stc_w = 4000
channels = {{ poa_global = "cell.irradiance", dc_power = "inv.dc_power" }}

[[device]]
id = "inv"
profile = "sunspec"
url = "{url}"
unit = 126

[[device]]
id = "cell"
profile = "imt-si-rs485"
url = "{url}"
unit = 1

[agent]
state_dir = "{state}"
sample_seconds = 0.2
interval_seconds = 1
hardware_clock = true
"""


@contextmanager
def site_file_text(site, state):
    inverter = SunSpecInverter(lambda: {"dc_power": 4000, "ac_power": 3850})
    cell = ProfileDevice("imt-si-rs485", lambda: {"irradiance": 1000})
    with Server({126: inverter, 1: cell}) as server:
        yield _SITE.format(site=site, url=server.url, state=state)
