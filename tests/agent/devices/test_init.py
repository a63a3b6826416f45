import json
import tomllib

import pytest

from pvledger.config import load_config
from pvledger_agent.commission.template import suggest_channels
from pvledger_agent.profiles import load_profile
from pvledger_agent.simulate import Server, SunSpecInverter
from tests.agent.devices.support import cell
from tests.support.needs import wait_for

URL = "tcp://127.0.0.1:1"
PLACE = ["--site", "serf", "--latitude", 39.74, "--longitude", -105.17]
ARRAY = ["--tilt", 45, "--azimuth", 158, "--rating-stc-w", 7420]
INVERTER = ["--device", f"inv,sunspec,{URL},126"]


def test_flags_give_a_commented_file_that_reads(cli, tmp_path):
    path = tmp_path / "site.toml"
    with Server({126: SunSpecInverter(lambda: {"dc_power": 6000}), 1: cell()}) as server:
        devices = [
            f"--device=inv,sunspec,{server.url},126",
            f"--device=cell,imt-si-rs485,{server.url}",
        ]
        assert cli("agent", "init", "--config", path, *PLACE, *ARRAY, *devices).exit_code == 0

        def west():
            return json.loads(cli("agent", "read", "--config", path, "--json").stdout)["arrays"]

        assert wait_for(lambda: west()["main"]["rating_w"]) == pytest.approx(6000 / 0.9 / 0.9)
    assert "# degrees east of north" in path.read_text(encoding="utf-8")


def test_questions_are_repeated_until_the_answer_is_possible(cli, tmp_path):
    answers = [
        *("my site", "serf", "-105", "north", "39.74", "-105.17", "Mars", "America/Denver"),
        *("45", "158", "7.42", "7420"),
        *("inv", "sunspek", "sunspec", "127.0.0.1", URL, "300", "126"),
        *("inv", "wind", "nmea-wind", "serial:///nowhere/tty", ""),
        *("hub", "mqtts://hub.example"),
    ]
    path = tmp_path / "site.toml"
    result = cli("agent", "init", "--config", path, input="\n".join(answers) + "\n")
    assert result.exit_code == 0, result.stderr
    for advice in ("longitude swapped", "in W, not kW", "Did you mean 'sunspec'", "already"):
        assert advice in result.stderr
    config = load_config(path)
    assert (config.site.timezone, config.mqtt.url) == ("America/Denver", "mqtts://hub.example")
    assert [(each.id, each.unit) for each in config.devices] == [("inv", 126), ("wind", None)]
    assert config.array().channels["wind_speed"] == ("wind.wind_speed",)


def test_options_and_odd_text_survive(cli):
    odd = 'C:\\a "b"\n[x] é\x7f😀'
    channels = ["--channel", "dc_power=inv.dc_power_1,inv.dc_power_2", "--channel", "ac_energy="]
    options = ["--mount", "one-axis", "--rating-stc-w", 7420, "--state-dir", odd, *channels]
    table = tomllib.loads(cli("agent", "init", "--config", "-", *PLACE, *INVERTER, *options).stdout)
    assert (table["agent"]["state_dir"], table["array"][0]["mount"]) == (odd, "one-axis")
    expected = {"dc_power": ["inv.dc_power_1", "inv.dc_power_2"], "ac_power": "inv.ac_power"}
    assert table["array"][0]["channels"] == expected


def test_an_existing_file_is_kept_unless_forced(cli, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text("mine")
    arguments = ["agent", "init", "--config", path, *PLACE, *ARRAY, *INVERTER]
    assert (cli(*arguments).exit_code, path.read_text()) == (2, "mine")
    assert cli(*arguments, "--force").exit_code == 0
    assert load_config(path).site.id == "serf"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([*ARRAY[:4], *INVERTER], "give --rating-stc-w"),
        ([*ARRAY, *INVERTER, "--gamma-pdc", -0.45], "looks like a percentage"),
        ([*ARRAY, *INVERTER, "--latitude", "nan"], "latitude is nan"),
        ([*ARRAY, "--device", "inv"], "ID,PROFILE,URL"),
        ([*ARRAY, *INVERTER, *INVERTER], "the same id"),
        ([*ARRAY, *INVERTER, "--channel", "dc_powr=inv.dc_power"], "Did you mean 'dc_power'"),
        ([*ARRAY, *INVERTER, "--channel", "dc_power=inv.power"], "has no such point"),
        ([*ARRAY, *INVERTER, "--mqtt", "hub"], "mqtt://host:1883"),
        ([*ARRAY, "--device", "probe,sdi12,serial:///nowhere/tty,a"], "Name one with --channel"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, tmp_path, options, message):
    result = cli("agent", "init", "--config", tmp_path / "site.toml", *PLACE, *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("profiles", "expected"),
    [
        ({"a": "sunspec", "m": "eastron-sdm630"}, ["a.ac_power"]),
        ({"a": "sunspec", "b": "sungrow-sg"}, ["a.ac_power", "b.ac_power"]),
        ({"a": "sunspec", "b": "deye-hybrid-1p"}, None),
        ({"a": "sunspec", "b": "deye-hybrid-1p", "m": "eastron-sdm120"}, ["m.ac_power"]),
    ],
)
def test_no_power_is_suggested_twice_or_by_halves(profiles, expected):
    channels = suggest_channels((name, load_profile(each)) for name, each in profiles.items())
    assert channels.get("ac_power") == expected
