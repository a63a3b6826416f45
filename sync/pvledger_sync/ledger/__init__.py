"""The logger's ledger: an append-only SQLite file that outlasts power cuts and full disks."""

from pvledger_sync.ledger.reader import LedgerFile, is_ledger
from pvledger_sync.ledger.status import LedgerStatus
from pvledger_sync.ledger.writer import Ledger

__all__ = ["Ledger", "LedgerFile", "LedgerStatus", "is_ledger"]
