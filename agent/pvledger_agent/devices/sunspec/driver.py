"""Reads a SunSpec device, allowing for the habits of real ones."""

from collections.abc import Mapping
from dataclasses import replace

from pvledger_agent.devices.driver import ModbusDriver, Setup
from pvledger_agent.devices.errors import AnswerError, NoReplyError, RefusedError
from pvledger_agent.devices.interpret import Interpreter, Measurement, Points
from pvledger_agent.devices.registers import RegisterMap, text_of
from pvledger_agent.devices.sunspec import models
from pvledger_agent.devices.sunspec.chain import BASES, Model, find_base, walk
from pvledger_agent.profiles.format import Point

_MAX_GAP = 40
_FAULT = (7).to_bytes(2)


class SunSpecDriver(ModbusDriver):
    """Discovers the models at first contact, and again if the device seems to have changed."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.modbus = replace(self.modbus, function=3, max_gap=_MAX_GAP, missing=models.SENTINELS)
        self.identity = {}
        self._chain: list[Model] = []
        given = self.device.base_address
        self._bases = list(BASES) if given is None else [given]
        self._found_before = False
        self._complete = self._cut_short = False
        self._inverter: Model | None = None
        self._map = RegisterMap({}, self.modbus)
        self._inputs: RegisterMap | None = None

    def offers(self, point: str) -> bool:
        return models.is_point(point)

    def point_names(self) -> list[str]:
        return models.point_names()

    def prepare(self) -> None:
        if not (self._complete and self._read_identity() == self.identity):
            self._discover()

    def measure(self) -> Measurement:
        try:
            values = self._map.read(self.read)
            if self._inputs and values["_dc_power_total"] is None:
                values |= self._inputs.read(self.read)
        except RefusedError:
            self._complete = False
            raise
        if self._inverter:
            self._check_inverter(self._inverter, values)
        points, state = self.interpreter.from_values(values)
        if self._cut_short and any(points.get(name) is None for name in self.wanted or ()):
            self._complete = False  # what is lacking may be in a model that was not reached
        idle = values.get("_status") is None and points.get("ac_power") is None
        if self._inverter and idle and points.get("ac_energy") is not None:
            state = "sleeping"  # SMA at night: all but the counter is "not implemented"
        return _even_out(Measurement(points, state))

    def _discover(self) -> None:
        self._complete = False
        self._chain, self._cut_short = walk(self.read, self._find_base())
        self.identity = self._read_identity()
        profile = models.describe(self._chain)
        if not profile.points:
            found = ", ".join(str(model.id) for model in self._chain) or "none"
            raise AnswerError(f"has no SunSpec model that pvledger reads (it has: {found})")
        self.interpreter = Interpreter(profile)
        header = profile.points.get("_model")
        self._inverter = next(
            (m for m in self._chain if header and m.address == header.address), None
        )
        self._plan(profile.points)
        self._complete = all(name in profile.points for name in self.wanted or ())

    def _plan(self, points: Mapping[str, Point]) -> None:
        """Choose the requests. Inputs that serve only to make up a lacking total are kept apart."""
        needed, self._inputs = self.interpreter.needs(self.wanted or ()), None
        if "_dc_power_total" in needed:
            others = self.interpreter.needs((self.wanted or set()) - {"dc_power"})
            self._inputs = RegisterMap(
                points, self.modbus, self.interpreter.needs(["_dc_power_sum"]) - others
            )
            needed = others | {"_dc_power_total"}
        self._map = RegisterMap(points, self.modbus, needed if self.wanted and needed else None)

    def _find_base(self) -> int:
        try:
            base = find_base(self.read, self._bases, patient=self.wanted is None)
        except NoReplyError:
            if not self._found_before:  # some devices ignore an address that they do not have
                self._bases.append(self._bases.pop(0))
            raise
        self._found_before = True
        self._bases.sort(key=lambda other: other != base)
        return base

    def _read_identity(self) -> dict[str, str]:
        common = next((model for model in self._chain if model.id == 1), None)
        if common is None:
            return {}
        try:
            data = self.read_long(3, common.address + 2, min(common.length, 64))
        except RefusedError:
            return {}
        texts = {
            name: text_of(data[2 * (offset - 2) : 2 * (offset - 2 + length)])
            for name, (offset, length) in models.COMMON.items()
        }
        return {name: text for name, text in texts.items() if text}

    def _check_inverter(self, model: Model, values: Points) -> None:
        if values.get("_model") not in (model.id, None):
            self._complete = False  # as when a Fronius is switched between integers and floats
            raise AnswerError("its SunSpec models have moved, and will be looked for again")
        for address, data in self._map.last_replies:
            blank = address == model.address and data[76:78] == _FAULT and not any(data[4:76])
            if blank and model.id in (101, 102, 103):
                raise AnswerError("sent a block of zeros, as a Fronius does when it is busy")


def _even_out(measurement: Measurement) -> Measurement:
    """Mend the points that makers report in ways of their own."""
    points, state = measurement
    if state == "sleeping" and points.get("temp_heatsink") == 0:
        points["temp_heatsink"] = None  # SolarEdge at night
    for name, value in points.items():
        if value is not None and name.endswith("power_factor"):
            points[name] = abs(value) / (100 if abs(value) > 1.01 else 1)  # some give percent
    return measurement
