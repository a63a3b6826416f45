"""The trial broker: MQTT 3.1.1 on loopback, from pip, with no passwords and no persistence."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from iotcore import Broker

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    """A loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def trial_broker() -> Iterator[int]:
    """Run the broker in a child process, which ends with this one. Yields its port."""
    broker = Broker(port=free_port(), listen=LOOPBACK, max_payload_size=4 << 20)
    broker.start(timeout=60)
    try:
        yield broker.port
    finally:
        broker.stop()
