import socket

import pytest

from tests.agent.logger.plant import Plant


@pytest.fixture
def plant(tmp_path):
    with Plant(tmp_path) as plant:
        yield plant


@pytest.fixture
def systemd(tmp_path_factory, monkeypatch):
    """A real notify socket with a short watchdog. Calling it gives the messages that are new."""
    address = str(tmp_path_factory.mktemp("sd") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "1")

        def messages():
            received = []
            while True:
                try:
                    received.append(manager.recv(4096).decode())
                except BlockingIOError:
                    return received

        yield messages
