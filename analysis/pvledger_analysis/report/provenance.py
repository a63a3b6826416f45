"""What another engineer needs in order to repeat a report."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from pvledger import __version__
from pvledger_analysis.frame import ends, unix_seconds, values


@dataclass(frozen=True)
class Provenance:
    """The command that made a report, and the files that it read."""

    command: str = ""
    files: Sequence[Path] = ()

    @property
    def digests(self) -> Mapping[str, str]:
        """Each file's SHA-256."""
        digests = {}
        for path in self.files:
            with path.open("rb") as file:
                digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        return digests

    @property
    def versions(self) -> str:
        """The releases of pvledger and of the libraries that do its arithmetic."""
        others = (f"{name} {version(name)}" for name in ("numpy", "pandas", "scipy", "pvlib"))
        return ", ".join((f"pvledger {__version__}", *others))


def frame_digest(frame: pd.DataFrame) -> str:
    """The SHA-256 of a frame's times and numbers, which tells whether a store's data changed."""
    digest = hashlib.sha256(unix_seconds(ends(frame)).astype("<f8").tobytes())
    for name in sorted(frame.select_dtypes("number").columns):
        digest.update(name.encode() + values(frame, name).astype("<f8").tobytes())
    return digest.hexdigest()
