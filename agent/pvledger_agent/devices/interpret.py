"""From a device's own values to its points and its state, by the rules of a profile."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pvledger_agent.profiles.format import STATES, Derivation, Profile, State

Points = dict[str, float | None]


class Measurement(NamedTuple):
    """A device's points, before calibration, and its state."""

    points: Points
    state: State | None


class Interpreter:
    """Applies one profile's derived points, void conditions and state map."""

    def __init__(self, profile: Profile) -> None:
        points = profile.points
        self._profile = profile
        self._public = profile.public_points()
        self._fields = [(n, p.field, p.missing, p.scaling()) for n, p in points.items() if p.field]
        rules = [(n, p.derivation, p.void) for n, p in points.items() if p.derivation or p.void]
        self._rules = sorted(rules, key=lambda rule: rule[1] is not None)
        self._states = [(s, test) for s in STATES for test in profile.state.get(s, ())]
        self._summed: set[str] = set()

    def needs(self, wanted: Collection[str]) -> set[str]:
        """The points that must be read in order to know the wanted ones and the state."""
        points = self._profile.points
        queue = [*wanted, *(name for _, test in self._states for name in test.points())]
        needed = set()
        while queue:
            if (name := queue.pop()) in points and name not in needed:
                needed.add(name)
                queue += points[name].inputs()
        return needed

    def from_fields(self, fields: Mapping[str, float | None]) -> Measurement:
        """The measurement in the fields of a text protocol."""
        values: Points = {}
        for name, field, sentinels, (times, over, offset) in self._fields:
            if (raw := fields.get(field)) is not None and raw not in (sentinels or ()):
                values[name] = raw * times / over + offset
            elif field in fields:
                values[name] = None
        return self.from_values(values)

    def from_values(self, values: Points) -> Measurement:
        """The measurement in decoded values, to which the derived ones are added.

        A point that was not read is left out.
        """
        for name, derivation, void in self._rules:
            enough = any if derivation and derivation.operation == "first" else all
            if derivation and enough(part in values for part in derivation.parts):
                values[name] = self._derive(name, derivation, values)
            if name in values and any(test.holds(values) for test in void):
                values[name] = None
        state = next((state for state, test in self._states if test.holds(values)), None)
        return Measurement({name: values[name] for name in self._public if name in values}, state)

    def _derive(self, name: str, derivation: Derivation, values: Points) -> float | None:
        known = {
            part: value for part in derivation.parts if (value := values.get(part)) is not None
        }
        if not known:
            return None
        if derivation.operation == "first":
            return next(iter(known.values()))
        if derivation.operation == "max":
            return max(known.values())
        total = sum(known.values())
        if derivation.operation == "mean":
            return total / len(known)
        # An input that has never had a value is an empty slot. One that has lost its value spoils
        # the sum, unless the others account for all of the AC power.
        self._summed.update(known)
        if any(part in self._summed and part not in known for part in derivation.parts):
            ac_power = values.get("ac_power")
            return total if "dc_power" in name and ac_power and total >= ac_power else None
        return total
