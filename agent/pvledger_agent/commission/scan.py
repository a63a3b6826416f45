"""Finds the devices on one port or host. It only reads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from pvledger.errors import UserError
from pvledger_agent.commission.identify import Found, describe, driver_for, identify_modbus
from pvledger_agent.devices.endpoint import W1_FOLDER, Endpoint, Line
from pvledger_agent.devices.errors import AnswerError, DeviceError, LinkError, NoReplyError
from pvledger_agent.devices.links import Timing, make_link
from pvledger_agent.devices.modbus import Request, make_client
from pvledger_agent.devices.sdi12 import Sdi12Driver

#: Factory settings and first choices, which are tried before the rest.
LIKELY_UNITS = (1, 2, 3, 4, 5, 126, 71, 100, 200, 240, 247)
LINES = tuple(
    Line(baud, parity)
    for baud, parity in (
        *((9600, "N"), (19200, "E"), (19200, "N"), (9600, "E")),
        *((115200, "N"), (38400, "N"), (4800, "N"), (2400, "N")),
    )
)

_IMPROBABLE_UNITS = (213, 239)
#: (function, address). Some devices ignore a read that they cannot serve.
_PROBES = ((3, 0), (4, 0), (3, 40000))
_LISTEN_SECONDS = 2.2
#: Seconds to wait for a likely unit, for any other, and while identifying one.
_SERIAL_PATIENCE, _NETWORK_PATIENCE = (0.2, 0.1, 0.5), (0.8, 0.15, 2.0)

#: Is told what is being tried, how many of those tries are done, and how many there are.
Progress = Callable[[str, int, int], None]


class Scan:
    """One search. ``units`` narrows it, ``timeout`` (s) replaces the waits that it would choose."""

    def __init__(
        self,
        endpoint: Endpoint,
        progress: Progress,
        units: Sequence[int] | None = None,
        timeout: float | None = None,
        connect_pause: float = 0.0,
    ) -> None:
        self._endpoint, self._progress, self._units = endpoint, progress, units
        self._client = make_client(make_link(endpoint))
        self._link = self._client.link
        self._connect_pause = connect_pause
        usual = _NETWORK_PATIENCE if endpoint.port else _SERIAL_PATIENCE
        self._likely, self._brief, self._patient = [timeout or seconds for seconds in usual]
        self._seen: set[int] = set()
        #: Settings at which something came back that was not a reply.
        self.garbled: set[Line] = set()

    def run(self) -> Iterator[Found]:
        """The devices, as they are found."""
        try:
            with closing(self._link):
                if self._endpoint.scheme == "w1":
                    yield from self._onewire()
                else:
                    self._wait(self._patient)
                    self._link.open()
                    yield from self._network() if self._endpoint.port else self._serial()
        except LinkError as error:
            raise UserError(str(error)) from None

    def _network(self) -> Iterator[Found]:
        if self._units:
            yield from self._sweep(self._units)
            return
        likely = (*LIKELY_UNITS, 0, 255) if self._endpoint.scheme == "tcp" else LIKELY_UNITS
        self._wait(self._brief)
        if not all(map(self._answers, _IMPROBABLE_UNITS)):
            yield from self._sweep((*likely, *_other_units()))
            return
        # Every unit id gets an answer: from one device that ignores it, or from a gateway.
        echo = self._identify(_IMPROBABLE_UNITS[0])
        same = []
        for found in self._sweep(likely):
            if (found.profiles, found.identity) == (echo.profiles, echo.identity):
                same.append(found)
            else:
                yield found
        if same and (echo.profiles or len(same) == len(likely)):
            yield replace(same[0], any_unit=True)

    def _serial(self) -> Iterator[Found]:
        if not self._units and (talker := self._listen()):
            yield talker
            return
        lines = list(dict.fromkeys(line._replace(**self._endpoint.settings) for line in LINES))
        live = []
        for line in lines:
            self._link.line = line
            for found in self._sweep(self._units or LIKELY_UNITS):
                live.append(line)
                yield found
        if self._units:
            return
        if not live and (sensors := self._sdi12()):
            yield from sensors
            return
        for line in dict.fromkeys(live or lines):
            self._link.line = line
            yield from self._sweep(_other_units())
            if self._seen and not live:
                return

    def _sweep(self, units: Sequence[int]) -> Iterator[Found]:
        for done, unit in enumerate(units):
            where = "" if self._endpoint.port else f" at {self._link.line}"
            self._progress(f"Modbus units{where}", done, len(units))
            self._wait(self._likely if unit in (0, *LIKELY_UNITS) or self._units else self._brief)
            if unit not in self._seen and self._answers(unit):
                self._seen.add(unit)
                yield self._identify(unit)

    def _answers(self, unit: int) -> bool:
        """Whether the unit replies at all. A refusal shows that it is there."""
        probes = _PROBES if self._units or unit == 1 else _PROBES[:1]
        for function, address in probes:
            try:
                self._client.read(Request(unit, function, address, 2))
            except NoReplyError as error:
                if error.garbled:
                    self.garbled.add(self._link.line)
                continue
            except LinkError:
                self._link.open()  # some devices hang up on an unknown unit; fail if it is gone
                continue
            except AnswerError:
                pass
            return True
        return False

    def _identify(self, unit: int) -> Found:
        self._wait(self._patient)
        return identify_modbus(self._client, self._url(), unit)

    def _listen(self) -> Found | None:
        """A device that talks unasked. It is listened for before anything is sent."""
        for done, (profile, baud) in enumerate((("victron-vedirect", 19200), ("nmea-wind", 4800))):
            self._progress("Devices that talk unasked", done, 2)
            self._link.line = Line(baud)._replace(**self._endpoint.settings)
            self._wait(_LISTEN_SECONDS)
            try:
                return describe(driver_for(self._client, profile), self._url())
            except NoReplyError as error:
                if not error.garbled:  # a talker would be heard at any baud rate
                    return None
        return None

    def _sdi12(self) -> list[Found]:
        found: list[Found] = []
        self._wait(2 * self._likely)
        for line in dict.fromkeys(
            Line(b)._replace(**self._endpoint.settings) for b in (9600, 115200)
        ):
            self._link.line = line
            for address in range(10):
                self._progress(f"SDI-12 addresses at {line}", address, 10)
                driver = driver_for(self._client, "sdi12", address=str(address))
                assert isinstance(driver, Sdi12Driver)
                with suppress(NoReplyError):
                    driver.identify()
                    sensor = Found(
                        self._url(), None, str(address), ("sdi12",), True, driver.identity
                    )
                    found.append(sensor)
            if found:
                break
        return found

    def _onewire(self) -> Iterator[Found]:
        folder = Path(self._endpoint.place)
        if not folder.is_dir():
            raise UserError(f"There is no {folder}. Is 1-Wire switched on?")
        sensors = [folder] if folder.name.startswith("28-") else sorted(folder.glob("28-*"))
        for done, sensor in enumerate(sensors):
            self._progress("1-Wire sensors", done, len(sensors))
            url = f"w1://{sensor.name if sensor.parent == Path(W1_FOLDER) else sensor}"
            client = make_client(make_link(Endpoint("w1", str(sensor))))
            try:
                yield describe(driver_for(client, "ds18b20"), url)
            except DeviceError:
                yield Found(url, profiles=("ds18b20",), certain=True)

    def _wait(self, seconds: float) -> None:
        self._link.timing = Timing(seconds, connect_pause=self._connect_pause)

    def _url(self) -> str:
        if self._endpoint.port:
            return str(self._endpoint)
        line = self._link.line
        settings = {"baud": line.baud, "parity": line.parity, **self._endpoint.settings}
        return f"{self._endpoint}?{'&'.join(f'{name}={value}' for name, value in settings.items())}"


def _other_units() -> list[int]:
    return [unit for unit in range(1, 248) if unit not in LIKELY_UNITS]
