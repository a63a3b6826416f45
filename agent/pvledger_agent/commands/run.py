"""``pvledger agent run``."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from pvledger.config import load_config
from pvledger.notify import notify
from pvledger_agent.agent import Agent


@click.command()
@click.option(
    "--config",
    "site_file",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The site file.",
)
def command(site_file: Path) -> None:
    """Sample the devices, log their records and deliver them, until stopped.

    It needs neither a broker nor devices that answer yet. Changes of state go to standard error.
    Ctrl-C or SIGTERM writes the open interval and ends with status 0.
    """
    config = load_config(site_file)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(message)s", datefmt="%F %T")
    with _stop_on_signals() as stop, Agent(config) as agent:
        notify("READY=1")
        agent.run(stop)
        notify("STOPPING=1")


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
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
