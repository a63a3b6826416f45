"""What the commands that run until stopped have in common."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def log_to_stderr() -> None:
    """Log changes of state, with the time unless the journal adds its own."""
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(message)s", datefmt="%F %T")


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets, for the length of a block."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        # From another thread, since this may have interrupted code that holds the event's lock.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
