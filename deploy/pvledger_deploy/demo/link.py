"""A site's link to the broker, which the demo can cut."""

import contextlib
import select
import socket
import threading
from typing import Self

from pvledger_deploy.demo.broker import LOOPBACK


class Link:
    """Relays ``port`` to another loopback port while ``up`` is true, and hangs up otherwise."""

    def __init__(self, target_port: int) -> None:
        self.up = True
        self._target = (LOOPBACK, target_port)
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.up = False
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[near], daemon=True).start()

    def _relay(self, near: socket.socket) -> None:
        with contextlib.suppress(OSError), near, socket.create_connection(self._target) as far:
            while self.up:
                for source in select.select([near, far], [], [], 0.2)[0]:
                    if not (data := source.recv(65536)) or not self.up:
                        return
                    (far if source is near else near).sendall(data)
