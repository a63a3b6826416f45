import socket
import uuid

import pytest

from pvledger.notify import Watchdog, notify


@pytest.fixture
def manager(monkeypatch):
    name = f"pvledger-{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        yield listener


def test_the_watchdog_is_fed_once_in_a_quarter_period(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", str(3600 * 10**6))
    watchdog = Watchdog()
    watchdog.ping()
    watchdog.ping()
    notify("STOPPING=1")
    assert [manager.recv(99), manager.recv(99)] == [b"WATCHDOG=1", b"STOPPING=1"]


def test_another_process_s_watchdog_is_left_alone(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    monkeypatch.setenv("WATCHDOG_PID", "0")
    Watchdog().ping()
    notify("READY=1")
    assert manager.recv(99) == b"READY=1"
