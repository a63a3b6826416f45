"""What the readers of delimited text, workbooks and Parquet have in common."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvledger_analysis.files.layout import Layout
from pvledger_analysis.files.settings import Notes


@dataclass(frozen=True)
class Chunk:
    """Some rows of some columns, each row's line in the file, and the share of it read so far."""

    columns: Sequence[pa.Array]
    lines: NDArray[np.int64]
    done: float


class Table(Protocol):
    """A file's rows. ``point_is_usual`` if its format makes ``1.234`` a decimal number."""

    path: Path
    layout: Layout
    point_is_usual: bool

    def chunks(self, positions: Sequence[int], notes: Notes) -> Iterator[Chunk]:
        """The cells of these columns, below the header."""


def text_chunk(
    rows: Sequence[Sequence[str]], lines: Sequence[int], positions: Sequence[int], done: float
) -> Chunk:
    """A chunk from rows of any length."""
    columns = [
        pa.array([row[at] or None if at < len(row) else None for row in rows], pa.string())
        for at in positions
    ]
    return Chunk(columns, np.array(lines, dtype=np.int64), done)
