"""From a site file to buses. No URL here is opened, except those of our own servers."""

import os
import re
import subprocess
import sys
import termios

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvledger.errors import UserError
from pvledger_agent.devices import open_buses
from pvledger_agent.devices.endpoint import parse_url
from pvledger_agent.profiles import builtin_names, load_profile
from pvledger_agent.simulate import Server, SunSpecInverter
from tests.agent.devices.support import (
    Wire,
    bus_for,
    cell,
    config_for,
    device,
    poll_one,
    read_device,
)

TCP, PORT = "tcp://127.0.0.1:1", "serial:///nowhere/tty"
POWER = {"ac_power": ["dev.ac_power"]}


@pytest.mark.parametrize(
    ("url", "name", "settings"),
    [
        ("tcp://Inverter.example", "tcp://inverter.example:502", {}),
        ("rtu+tcp://[::1]:8899/", "rtu+tcp://[::1]:8899", {}),
        (f"{PORT}?baud=19200&parity=e", PORT, {"baud": 19200, "parity": "E"}),
        (f"{PORT}?stopbits=2&parity=none", PORT, {"stop_bits": 2, "parity": "N"}),
        ("serial:///by-path/usb-0:1.2:1.0", "serial:///by-path/usb-0:1.2:1.0", {}),
        ("w1://28-0316a2795aff", "w1:///sys/bus/w1/devices/28-0316a2795aff", {}),
    ],
)
def test_urls(url, name, settings):
    assert (str(parse_url(url)), parse_url(url).settings) == (name, settings)


@given(st.sampled_from(["", "tcp://", "rtu+tcp://a", "serial:///a?baud=", "w1://"]), st.text())
def test_any_url_is_understood_or_refused_in_words(start, rest):
    try:
        assert parse_url(start + rest).key
    except UserError as error:
        assert str(error).startswith("url ")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "127.0.0.1:502"}, "Write it as tcp://HOST:PORT"),
        ({"url": "tcp://127.0.0.1:70000"}, "no port from 1 to 65535"),
        ({"url": "tcp://:502"}, "no valid host"),
        ({"url": "tcp://127.0.0.1:1?unit=3"}, "the unit id has its own key"),
        ({"url": "serial://dev/ttyUSB0"}, "three slashes"),
        ({"url": f"{PORT}?boud=9600"}, "Did you mean 'baud'"),
        ({"url": f"{PORT}?baud=fast"}, "baud is 'FAST', but must be a whole number"),
        ({"url": f"{PORT}?parity=X"}, "parity is 'X'"),
        ({"url": "w1://28-01"}, "go together"),
        ({"profile": "sunspek"}, "Did you mean 'sunspec'"),
        ({"profile": "absent.toml"}, "Cannot read absent.toml"),
        ({"profile": "sdi12", "unit": 1}, "An SDI-12 sensor takes address"),
        ({"profile": "sma-native", "base_address": 0}, "base_address does not apply"),
        ({"address": "127.0.0.1"}, "A host goes in url"),
        ({"timeout_seconds": 500}, "not milliseconds"),
        ({"calibration": {"ac_powr": {"gain": 2}}}, "Did you mean 'ac_power'"),
        ({"calibration": {"ac_power": {"gain": -1}}}, "Use sign = -1"),
        ({"profile": "imt-si-rs485"}, "is 'dev.ac_power', but profile 'imt-si-rs485' has no such"),
    ],
)
def test_a_mistake_in_a_device_is_named(keys, message):
    with pytest.raises(UserError, match=re.escape(message)):
        open_buses(config_for({**device(TCP), **keys}, channels=POWER))


def test_a_point_in_the_wrong_unit_needs_a_calibration():
    channels = {"poa_global": ["dev.dc_voltage"]}
    with pytest.raises(UserError, match="is in V, but the channel is in W/m²"):
        open_buses(config_for(device(TCP), channels=channels))
    converted = device(TCP, calibration={"dc_voltage": {"gain": 100}})
    assert open_buses(config_for(converted, channels=channels))[0].devices == ("dev",)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"url": "rtu+tcp://127.0.0.1:1"}, "the same one of"),
        ({"profile": "nmea-wind"}, "only Modbus"),
    ],
)
def test_devices_that_cannot_share_an_endpoint_are_named(other, message):
    with pytest.raises(UserError, match=f"'dev' and 'two' share.*{message}"):
        open_buses(config_for(device(TCP), {**device(TCP, id="two"), **other}, channels=POWER))


def test_a_port_is_one_bus_under_any_name_and_its_settings_are_shared(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "tty")
    devices = [
        device(f"serial://{tmp_path}/tty?baud=38400"),
        device(f"serial://{tmp_path}/alias", "kipp-zonen-smp", id="pyr"),
        device(f"serial://{tmp_path}/tty?baud=2400", "eastron-sdm120", id="meter"),
        device(TCP, id="far"),
    ]
    near, far = open_buses(config_for(*devices, channels=POWER))
    assert (near.devices, far.name) == (("dev", "pyr", "meter"), TCP)
    assert [str(m.line) for m in near.members.values()] == ["38400 8N1", "38400 8E1", "2400 8N1"]


def test_devices_on_one_line_may_differ_in_baud_rate():
    with Wire({1: cell(), 2: cell()}, "serial") as wire:
        port, speeds = os.open(wire.url.removeprefix("serial://"), os.O_RDONLY | os.O_NOCTTY), []
        wire.tamper = lambda frame: speeds.append(termios.tcgetattr(port)[4]) or frame
        slow = device(f"{wire.url}?baud=2400", "imt-si-rs485", id="slow", unit=2)
        with bus_for(device(f"{wire.url}?baud=19200", "imt-si-rs485"), slow) as bus:
            assert [reading.ok for _ in range(2) for reading in bus.poll()] == [True] * 4
        os.close(port)
    assert speeds == [termios.B19200, termios.B2400] * 2


def test_calibration_is_applied_and_leaves_missing_values_missing():
    calibration = {"ac_power": {"gain": 1.02, "offset": 5, "sign": -1}, "dc_power": {"offset": 5}}
    reading = read_device(SunSpecInverter(lambda: {"ac_power": -1000}), calibration=calibration)
    assert (reading.points["ac_power"], reading.points["dc_power"]) == (1025, None)


def test_only_reads_are_ever_sent():
    with Wire({1: cell(), 2: SunSpecInverter(dict)}) as wire:
        for name in builtin_names():
            if load_profile(name).protocol in ("modbus", "sunspec"):
                for unit in (1, 2):
                    keys = device(
                        wire.url, name, unit=unit, connect_pause_seconds=0, pause_seconds=0
                    )
                    with bus_for(keys, every_point=True) as bus:
                        poll_one(bus)
    assert {function for _, function, _, _ in wire.requests} == {3, 4}


def test_a_defect_in_a_driver_is_a_failed_reading_and_is_logged_once(mocker, caplog):
    with Server({1: cell()}) as server, bus_for(device(server.url, "imt-si-rs485")) as bus:
        mocker.patch.object(bus.members["dev"].driver, "measure", side_effect=KeyError("x"))
        assert [poll_one(bus).error for _ in range(3)] == ["unexpected KeyError: 'x'"] * 3
        mocker.stopall()
        assert poll_one(bus).ok
    assert len(caplog.records) == 1


def test_drivers_are_loaded_only_when_used():
    script = "import sys, pvledger_agent.devices; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "pvledger_agent.devices.bus" in loaded
    assert not re.search(r"sunspec|sdi12|vedirect|nmea|onewire|simulate|commission", loaded)
