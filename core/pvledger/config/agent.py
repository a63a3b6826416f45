"""The ``[agent]`` table."""

from dataclasses import dataclass

from pvledger.errors import UserError
from pvledger.schema import key


@dataclass(frozen=True)
class AgentSettings:
    """How the logger samples, and where it keeps its ledger."""

    state_dir: str = "/var/lib/pvledger"
    sample_seconds: float = key(1.0, 0.001, 3600)
    interval_seconds: int = key(900, 1, 3600)

    def __post_init__(self) -> None:
        if 3600 % self.interval_seconds:
            raise UserError("interval_seconds must divide 3600, as 60, 300 and 900 do.")
        if self.sample_seconds > self.interval_seconds:
            raise UserError("sample_seconds must not be longer than interval_seconds.")
