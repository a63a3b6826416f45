"""The pages' server: waitress, on a thread that can be stopped."""

import logging
import re
import socket
import threading
from typing import TYPE_CHECKING, Any

from waitress import wasyncore
from waitress.server import create_server

from pvledger.errors import UserError

if TYPE_CHECKING:
    from flask import Flask

_THREADS = 8


def parse_address(text: str) -> tuple[str, int]:
    """Host and port from ``HOST:PORT`` or ``[IPV6]:PORT``. With no host it is loopback."""
    match = re.fullmatch(r"(?:http://)?(?:(\[[\w:.%]+\]|[\w.-]*):)?(\d{1,5})/?", text, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise UserError(f"--http is {text!r}, but must be HOST:PORT, such as 127.0.0.1:8080.")
    return (match[1] or "127.0.0.1").strip("[]"), int(match[2])


def listen(host: str, port: int) -> socket.socket:
    """A listening socket. Port 0 takes any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be a host's
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise UserError(
            f"Cannot listen on {host}:{port}: {reason}. Choose another --http."
        ) from None


class Pages:
    """Serves an application on a listening socket."""

    def __init__(self, app: "Flask", listener: socket.socket) -> None:
        host, port = listener.getsockname()[:2]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of any short wait
        self._channels: dict[int, Any] = {}
        self._server: Any = create_server(
            app,
            self._channels,
            sockets=[listener],
            threads=_THREADS,
            asyncore_use_poll=True,
            connection_limit=500,
            max_request_body_size=1 << 16,
            ident="pvledger",
        )
        self._thread = threading.Thread(target=self._server.run, name="http", daemon=True)

    def start(self) -> None:
        """Begin serving, and return at once."""
        self._thread.start()

    def stop(self) -> None:
        """Give requests in hand two seconds, then close every connection."""
        self._server.task_dispatcher.shutdown(timeout=2)
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))
        self._thread.join(5)
