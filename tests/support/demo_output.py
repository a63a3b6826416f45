"""What every run of the demo must print."""

import re

import pytest


def check_demo_output(text):
    assert "SIMULATED" in text
    assert "has caught up" in text
    assert re.search(r"Fleet page: http://127\.0\.0\.1:\d+/", text)
    assert re.findall(r"^\S+ +\S (\w+) +\d+ ", text, re.MULTILINE) == ["yellow", *["green"] * 3]
    rates = re.findall(r"^\S+ +(-\d\.\d\d) +([-+]\d\.\d\d) ", text, re.MULTILINE)
    assert len(rates) == 4
    for planted, fitted in rates:
        assert float(fitted) == pytest.approx(float(planted), abs=0.25)
