"""Serves simulated devices over Modbus TCP, RTU over TCP, or RTU on a pseudo-terminal."""

import os
import select
import socket
import struct
import threading
import tty
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Literal, Self

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from pvledger_agent.simulate.devices import SimulatedDevice

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2


class Server:
    """Devices by unit id behind one ``url``. Like a real bus, it is silent for any other unit.

    It can be stopped and started again; on TCP it then keeps its port.
    """

    def __init__(
        self,
        devices: Mapping[int, SimulatedDevice],
        scheme: Literal["tcp", "rtu+tcp", "serial"] = "tcp",
        port: int = 0,
    ) -> None:
        self.devices = dict(devices)
        self.scheme, self.port = scheme, port
        self.url = ""
        self._framer = (FramerSocket if scheme == "tcp" else FramerRTU)(DecodePDU(is_server=True))
        self._threads: list[threading.Thread] = []
        self._resources = ExitStack()
        self._stop_signal = -1

    def start(self) -> Self:
        """Begin to answer, on threads of its own."""
        self._stop_signal, trigger = os.pipe()
        self._resources.callback(os.close, self._stop_signal)
        if self.scheme == "serial":
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            self._resources.callback(os.close, ours)
            self._resources.callback(os.close, theirs)
            self.url = f"serial://{os.ttyname(theirs)}"
            self._spawn(lambda: self._converse(ours))
        else:
            listener = self._resources.enter_context(socket.create_server(("127.0.0.1", self.port)))
            self.port = listener.getsockname()[1]
            self.url = f"{self.scheme}://127.0.0.1:{self.port}"
            self._spawn(lambda: self._accept(listener))
        self._resources.callback(self._join)
        self._resources.callback(os.close, trigger)
        return self

    def stop(self) -> None:
        """Close every connection, and stop listening."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def respond(self, unit: int, transaction: int, request: bytes) -> bytes:
        """The frame that answers a request, given from its function code on; empty for none."""
        device = self.devices.get(unit)
        if device is None or device.silent:
            return b""
        function = request[0]
        if function not in (3, 4) or len(request) != 5:
            reply = bytes([function | 0x80, _ILLEGAL_FUNCTION])
        else:
            address, length = struct.unpack(">HH", request[1:])
            data = device.read(function, address, length) if 1 <= length <= 125 else None
            refusal = bytes([function | 0x80, _ILLEGAL_ADDRESS])
            reply = refusal if data is None else bytes([function, len(data)]) + data
        if device.delay:
            self._wait(seconds=device.delay)
        return self._framer.encode(reply, unit, transaction)

    def _spawn(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name="simulator", daemon=True)
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def _join(self) -> None:
        while alive := [thread for thread in self._threads if thread.is_alive()]:
            alive[0].join()

    def _wait(self, descriptor: int | None = None, seconds: float | None = None) -> bool:
        """Wait for input or for the time to pass; false if the server is to stop."""
        waiting = select.poll()
        waiting.register(self._stop_signal, select.POLLIN)
        if descriptor is not None:
            waiting.register(descriptor, select.POLLIN)
        return self._stop_signal not in dict(waiting.poll(seconds and seconds * 1000))

    def _accept(self, listener: socket.socket) -> None:
        while self._wait(listener.fileno()):
            with suppress(OSError):
                self._spawn(partial(self._serve, listener.accept()[0]))

    def _serve(self, connection: socket.socket) -> None:
        with connection:
            self._converse(connection.fileno())

    def _converse(self, descriptor: int) -> None:
        buffer = b""
        with suppress(OSError):
            while self._wait(descriptor) and (data := os.read(descriptor, 4096)):
                buffer = (buffer + data)[-1024:]
                while (frame := self._framer.decode(buffer))[0]:
                    used, unit, transaction, request = frame
                    buffer = buffer[used:]
                    if request:
                        os.write(descriptor, self.respond(unit, transaction, request))
