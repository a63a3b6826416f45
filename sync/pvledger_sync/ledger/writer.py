"""The ledger as the logger uses it: whatever happens to the disk, appending never raises."""

import contextlib
import fcntl
import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from pvledger.errors import UserError
from pvledger.record import Entry, Event, Kind
from pvledger_sync import topics
from pvledger_sync.ledger import recovery, space
from pvledger_sync.ledger.book import Book
from pvledger_sync.ledger.held import Held, serialise
from pvledger_sync.ledger.status import LedgerStatus, free_bytes, oldest_unsent
from pvledger_sync.ledger.tables import DISCARDS_KEY, SITE_KEY, is_damage
from pvledger_sync.wire import ORIGIN, Line, Position

T = TypeVar("T")
MakeEvent = Callable[[str, str, Mapping[str, Any]], Event]

log = logging.getLogger(__name__)

_FAILURES = (sqlite3.Error, OSError, UnicodeDecodeError)


class Ledger:
    """A site's ledger, open for writing. It may be shared between threads.

    Opening it locks out any other writer, checks the file, and recovers it if it is corrupt.
    ``quota_mb`` bounds the file, in millions of bytes. ``make_event(code, message, data)`` stamps
    the events in which the ledger reports its own discards and recoveries.
    """

    def __init__(
        self,
        path: str | Path,
        site: str,
        *,
        quota_mb: float = 256,
        make_event: MakeEvent | None = None,
    ) -> None:
        self.path = Path(path)
        self.site = site
        #: The body of the newest ``site`` entry.
        self.description: Mapping[str, Any] | None = None
        self._quota = round(quota_mb * 1e6)
        self._make_event = make_event or _event_now
        self._reserve = space.Reserve(self.path)
        self._held = Held()
        self._status = LedgerStatus(quota_bytes=self._quota)
        self._book: Book | None = None
        self._turn = threading.RLock()
        self._lock: int | None = _lock(self.path)
        try:
            self.append([])
        except BaseException:
            self.close()
            raise

    @property
    def logger_id(self) -> str:
        """The identity under which entries are appended; empty until the file could be opened."""
        return self._status.logger

    def append(
        self,
        entries: Iterable[tuple[Kind, Mapping[str, Any]]],
        state: Mapping[str, Any] | None = None,
    ) -> bool:
        """Commit entries, and set keys of the state (None deletes one), in one transaction.

        Returns False if the disk would not take them. They are then held in memory and go in with
        the next append that succeeds, which may be an empty one.
        """
        texts = [serialise(kind, body) for kind, body in entries]
        changes = {k: None if v is None else topics.dumps(v) for k, v in (state or {}).items()}
        with self._turn:
            self._held.add(texts)
            self._held.state.update(changes)
            if descriptions := [text for kind, text in texts if kind == "site"]:
                self.description = json.loads(descriptions[-1])
            if committed := self._attempt(self._commit, False):
                self._reserve.claim()
            self._held.trim()
            self._survey()
            return committed

    def state(self, key: str) -> Any:
        """The value last given for a key of the state, or None."""
        with self._turn:
            text = {**(self._book.values if self._book else {}), **self._held.state}.get(key)
        return None if text is None else json.loads(text)

    def status(self) -> LedgerStatus:
        """The figures as of the last append or acknowledgement. It never waits for the disk."""
        return self._status

    def newest_records(self, limit: int) -> list[Entry]:
        """The newest committed records, newest first."""
        lines: list[Line] = self._attempt(lambda book: book.newest("record", limit), [])
        return [line.entry() for line in lines]

    def logs(self) -> list["IdentityLog"]:
        """What there is to deliver: one log for each identity, recovered ones first."""
        names: list[str] = self._attempt(lambda book: list(book.ids.values()), [])
        return [IdentityLog(self, name) for name in names]

    def close(self) -> None:
        """Release the file and its lock. Entries that are still held in memory are lost."""
        with self._turn:
            if self._lock is None:
                return
            if self._held.entries and not self.append([]):
                log.error("%d entries are lost: %s", len(self._held.entries), self._status.error)
            self._close_book()
            os.close(self._lock)
            self._lock = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _attempt(self, work: Callable[[Book], T], otherwise: T) -> T:
        """Do something with the file, and do it again if what went wrong could be mended."""
        with self._turn:
            for tries_left in (2, 1, 0) if self._lock is not None else ():
                try:
                    return work(self._book or self._open())
                except _FAILURES as error:
                    if not (self._mend(error) and tries_left):
                        self._fail(error)
                        break
            return otherwise

    def _mend(self, error: Exception) -> bool:
        # The file's permissions were checked, so only its own header can make it read-only.
        if is_damage(error) or getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY":
            self._close_book()
            with contextlib.suppress(OSError):
                aside = recovery.set_aside(self.path)
                log.error("%s is corrupt (%s). It is now %s.", self.path, error, aside.name)
                return True
            return False
        released = self._reserve.release()
        with contextlib.suppress(sqlite3.Error):
            # Once folded into the file, the log is written again from its start, and need not grow.
            if self._book and not self._book.value("PRAGMA wal_checkpoint(PASSIVE)"):
                return True
        return released

    def _fail(self, error: Exception) -> None:
        free = free_bytes(self.path)
        cause = "the disk is full" if free is not None and free < space.TIGHT_BYTES else error
        self._status = replace(self._status, error=f"cannot write {self.path}: {cause}")

    def _open(self) -> Book:
        damaged = recovery.unfinished(self.path)
        self._book = Book(self.path, self.site)
        if (owner := json.loads(self._book.values[SITE_KEY])) != self.site:
            self._leave(owner, self._book.ids[0])
            self._book = Book(self.path, self.site)
        for file in damaged:
            self._recover(self._book, file)
        stored = next((line.entry().body for line in self._book.newest("site", 1)), None)
        if damaged and stored is None and self.description is not None:
            self._held.add([serialise("site", self.description)])
        self.description = self.description or stored
        self._survey()
        return self._book

    def _leave(self, owner: str, logger: str) -> None:
        """Start afresh on a card copied from another site, whose entries are not this site's."""
        self._close_book()
        aside = self.path.with_stem(f"{self.path.stem}-{owner}-{logger}")
        recovery.move(self.path, aside)
        message = (
            f"The ledger belonged to site {owner!r}, so it is now {aside.name} and a new one has "
            "begun. 'pvledger import' takes it to the hub under that site."
        )
        log.warning("%s", message)
        self._held.add([self._event("storage", message, {"file": aside.name, "site": owner})])

    def _recover(self, book: Book, damaged: Path) -> None:
        try:
            with book.transaction():
                count = recovery.recover(damaged, book)
                message = (
                    f"The ledger was corrupt and is now {damaged.name}. {count:,} entries were "
                    f"recovered, and logging goes on as {book.ids[0]}."
                )
                data = {"file": damaged.name, "entries": count, "logger": book.ids[0]}
                book.append([self._event("recovered", message, data)])
            log.warning("%s", message)
            recovery.finish(self.path, damaged)
        except _FAILURES as error:  # logging comes first
            log.error("Cannot recover %s now (%s). The next start tries again.", damaged, error)

    def _commit(self, book: Book) -> bool:
        held = self._held
        with book.transaction():
            discards = space.make_room(book, self.path, self._quota)
            reports = [(str(each), vars(each)) for each in discards]
            if held.lost:
                message = f"Discarded {held.lost:,} entries that the disk would not take."
                data = {"count": held.lost, "acknowledged": False, "reason": self._status.error}
                reports.append((message, data))
                space.tally(book, held.lost, acknowledged=False)
            book.append([*held.entries, *(self._event("discard", *each) for each in reports)])
            book.save(held.state)
        for message, _ in reports:
            log.warning("%s", message)
        self._held = Held()
        self._status = replace(self._status, error=None)
        return True

    def _event(self, code: str, message: str, data: Mapping[str, Any]) -> tuple[str, str]:
        return serialise("event", self._make_event(code, message, data).to_body())

    def _survey(self) -> None:
        status = replace(self._status, held=len(self._held.entries))
        if book := self._book:
            discarded, unsent = json.loads(book.values.get(DISCARDS_KEY, "[0, 0]"))
            status = replace(
                status,
                logger=book.ids[0],
                backlog=book.backlog,
                discarded=discarded + self._held.lost,
                discarded_unsent=unsent + self._held.lost,
            )
            with contextlib.suppress(*_FAILURES):  # the next read or write deals with it
                oldest = oldest_unsent(book, book.acked)
                status = replace(status, oldest_unsent=oldest, used_bytes=book.used_bytes())
        self._status = replace(status, free_bytes=free_bytes(self.path))

    def _close_book(self) -> None:
        if self._book:
            self._book.close()
            self._book = None


@dataclass(frozen=True)
class IdentityLog:
    """One identity's entries, as a :class:`pvledger_sync.protocol.Log` that outlasts a recovery."""

    ledger: Ledger
    logger: str

    @property
    def acknowledged(self) -> Position:
        return self._use(lambda book, generation: book.acked[generation], ORIGIN)

    def acknowledge(self, position: Position) -> None:
        with self.ledger._turn:
            if position != self.acknowledged:
                self._use(lambda book, generation: book.acknowledge(generation, position), None)
                self.ledger._survey()

    def read(self, after: int, limit: int) -> list[Line]:
        return self._use(lambda book, generation: book.read(generation, after, limit), [])

    def position(self, seq: int) -> Position:
        return self._use(lambda book, generation: book.position(generation, seq), ORIGIN)

    def _use(self, work: Callable[[Book, int], T], otherwise: T) -> T:
        return self.ledger._attempt(
            lambda book: work(book, book.generation(self.logger)), otherwise
        )


def _event_now(code: str, message: str, data: Mapping[str, Any]) -> Event:
    return Event(time.time(), code, message, data=data)


def _lock(path: Path) -> int:
    """Take the writer's lock, which the system releases however the process ends."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for each in (path.parent, path, Path(f"{path}-wal"), Path(f"{path}-shm")):
            if each.exists() and not os.access(each, os.W_OK):
                raise UserError(
                    f"Cannot write to {each}. Check who owns it, and that the disk is not "
                    "read-only; or choose another state_dir."
                )
        if path.is_dir():
            raise UserError(f"{path} is a folder, where the ledger's file should be.")
        descriptor = os.open(f"{path}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise UserError(
            f"Cannot keep a ledger in {path.parent}: {error.strerror}. Choose another state_dir."
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise UserError(
            f"Another agent is already running on {path.parent}. "
            "Stop it, or give this one a state_dir of its own."
        ) from None
    return descriptor
