"""``pvledger`` commands in child processes that end with the demo, even if it is killed."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Self

from pvledger.cli import main
from pvledger.errors import UserError


class Child:
    """One command, with its output in ``log``."""

    def __init__(self, log: Path, *args: str) -> None:
        self._log = log
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, *args],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=log.parent,
                # The settings of a real hub, such as where alerts go, must not reach this one.
                env={k: v for k, v in os.environ.items() if not k.startswith("PVLEDGER_")},
                start_new_session=True,  # so that Ctrl-C reaches the demo alone
            )

    def check(self) -> None:
        """Raise :class:`UserError`, with the command's last words, if it has ended."""
        if self._process.poll() is not None:
            raise UserError(
                f"The demo's {self._log.stem} stopped:\n{self._log.read_text()[-2000:]}"
            )

    def ask_to_stop(self) -> None:
        """Ask the command to stop, without waiting for it."""
        if self._process.stdin:
            self._process.stdin.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.ask_to_stop()
        try:
            self._process.wait(30)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent closes the pipe, or dies
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    main(prog_name="pvledger")
