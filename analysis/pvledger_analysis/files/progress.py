"""A progress bar on standard error for work that takes a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from pvledger.output import note

#: Told what share of the work, 0 to 1, is done.
Progress = Callable[[float], None]

_STEPS = 100
_LOGGED_STEPS = 20


def no_progress(done: float) -> None:
    """Show nothing."""


@contextmanager
def progress_bar(label: str, *, shown: bool) -> Iterator[Progress]:
    """A bar in a terminal; in a log, a line for each fifth of the work."""
    if not shown:
        yield no_progress
        return
    terminal = sys.stderr.isatty()
    with click.progressbar(length=_STEPS, label=label, file=sys.stderr, hidden=not terminal) as bar:
        reached = 0

        def advance(done: float) -> None:
            nonlocal reached
            step = max(round(done * _STEPS), reached)
            bar.update(step - reached)
            if not terminal and step // _LOGGED_STEPS > reached // _LOGGED_STEPS:
                note(f"{label}  {step}%")
            reached = step

        yield advance
