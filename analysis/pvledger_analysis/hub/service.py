"""A thread of the hub that works on the store, and outlasts the store's failures."""

import logging
import threading
from abc import ABC, abstractmethod

from pvledger.errors import UserError
from pvledger_sync.store import Store, open_store

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5.0


class Service(ABC):
    """Calls :meth:`turn` until stopped. A failure is logged once, and the store is opened again."""

    def __init__(self, name: str, target: str) -> None:
        self.name = name
        #: Why the last turn failed, if it did.
        self.error: str | None = None
        self._target = target
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Begin, and return at once."""
        self._thread.start()

    def stop(self) -> None:
        """End, and wait for the thread."""
        self._stopping.set()
        self.interrupt()
        self._thread.join(30)

    @abstractmethod
    def turn(self, store: Store) -> float:
        """Do one piece of work, and return the seconds to wait before the next."""

    def interrupt(self) -> None:  # noqa: B027
        """Cut short the turn in hand, if it can be long."""

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with open_store(self._target) as store:
                    while not self._stopping.wait(self.turn(store)):
                        self.error = None
            except Exception as error:
                if str(error) != self.error:
                    unforeseen = not isinstance(error, UserError)
                    log.error("No %s for now: %s", self.name, error, exc_info=unforeseen)
                self.error = str(error)
                self._stopping.wait(_RETRY_SECONDS)
