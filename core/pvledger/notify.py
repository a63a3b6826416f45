"""systemd's readiness and watchdog protocol, sd_notify(3). Outside systemd it does nothing."""

import contextlib
import math
import os
import socket
import time


def notify(message: str) -> None:
    """Send a state such as ``READY=1`` to the service manager, without ever blocking."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.sendto(message.encode(), socket.MSG_DONTWAIT, address)


class Watchdog:
    """Tells systemd that a loop is making progress, at most four times in a watchdog period."""

    def __init__(self) -> None:
        period = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._pause = int(period) / 4e6 if ours and period.isdigit() else None
        self._due = -math.inf

    def ping(self) -> None:
        """Call this on every turn of the loop that is being watched."""
        if self._pause is not None and (now := time.monotonic()) >= self._due:
            self._due = now + self._pause
            notify("WATCHDOG=1")
