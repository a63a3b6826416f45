"""A Modbus device whose registers a profile maps."""

from pvledger_agent.devices.driver import ModbusDriver, Setup
from pvledger_agent.devices.errors import NoReplyError, RefusedError
from pvledger_agent.devices.interpret import Measurement
from pvledger_agent.devices.registers import RegisterMap, swap_words, text_of
from pvledger_agent.profiles.format import Label, words_in

_MAX_SILENCES = 2


class MappedDriver(ModbusDriver):
    """Reads the profile's points, and its identity registers where the device has them."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        needed = self.interpreter.needs(self.wanted) if self.wanted else None
        self._map = RegisterMap(self.profile.points, self.modbus, needed)
        self._silences = dict.fromkeys(self.profile.identity, 0)

    def prepare(self) -> None:
        if labels := [name for name, count in self._silences.items() if count < _MAX_SILENCES]:
            self.measure()  # so that silence below is the register's, and not the device's
            self.identity = {**self.identity, **self._read_labels(labels)}

    def measure(self) -> Measurement:
        return self.interpreter.from_values(self._map.read(self.read))

    def matches_signature(self) -> bool:
        """Whether the device's registers look like those that the profile describes."""
        values = self._map.read(self.read)
        self.interpreter.from_values(values)
        return all(condition.holds(values) for condition in self.profile.signature)

    def _read_labels(self, names: list[str]) -> dict[str, str]:
        found = {}
        for name in names:
            try:
                found[name] = self._read_label(self.profile.identity[name])
                self._silences[name] = 0
            except NoReplyError:
                self._silences[name] += 1
            except RefusedError:
                continue
        return {name: text for name, text in found.items() if text}

    def _read_label(self, label: Label) -> str:
        function = label.function or self.modbus.function
        if label.length:
            return text_of(self.read_long(function, label.address, label.length))
        data = self.read(function, label.address, words_in(label.type))
        if len(set(data)) == 1 and data[0] in (0, 0xFF):
            return ""
        return str(
            int.from_bytes(swap_words(data) if self.modbus.word_order == "lo-first" else data)
        )
