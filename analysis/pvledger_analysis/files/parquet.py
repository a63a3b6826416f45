"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from pvledger.errors import UserError
from pvledger_analysis.files import limits
from pvledger_analysis.files.layout import find_layout
from pvledger_analysis.files.settings import Notes
from pvledger_analysis.files.table import Chunk

_CHUNK_ROWS = 50_000
_SAMPLE_ROWS = 20
_LONGEST_CELL = 400


class ParquetTable:
    """The columns of a Parquet file that hold one value a row."""

    point_is_usual = True

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self._names = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
            rows = [self._names]
            for batch in file.iter_batches(_SAMPLE_ROWS, columns=self._names):
                texts = [_cells(column).cast(pa.string()).fill_null("") for column in batch.columns]
                rows += map(list, zip(*(text.to_pylist() for text in texts), strict=True))
                break
        layout = find_layout(rows)
        if layout is None:
            raise UserError(f"{path.name} needs a column of times and one of measurements.")
        self.layout = layout

    def chunks(self, positions: Sequence[int], notes: Notes) -> Iterator[Chunk]:
        """The cells of these columns."""
        wanted, line = [self._names[position] for position in positions], 1
        with self._open() as file:
            total = file.metadata.num_rows
            limits.check_shape(self.path.name, total, len(positions))
            for batch in file.iter_batches(_CHUNK_ROWS, columns=list(set(wanted))):
                lines = np.arange(line, line := line + len(batch))
                yield Chunk([_cells(batch[name]) for name in wanted], lines, (line - 1) / total)

    @contextmanager
    def _open(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        try:
            about = pyarrow.parquet.read_metadata(self.path)
            limits.check_shape(self.path.name, 0, about.num_columns)
            limits.check_shape(self.path.name, about.num_rows, 1)
            size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            limits.check_size(self.path.name, self.path.stat().st_size, size)
            # Repeated texts stay shared, so that a long one cannot multiply in memory.
            with pyarrow.parquet.ParquetFile(
                self.path, read_dictionary=about.schema.names, pre_buffer=False
            ) as file:
                yield file
        except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
            raise UserError(f"{self.path.name} is not a sound Parquet file: {error}") from None


def _cells(column: pa.Array) -> pa.Array:
    """Numbers and stamps as they are, and anything else as text."""
    if pa.types.is_dictionary(column.type):
        return _cells(column.dictionary).take(column.indices)
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    return pc.utf8_slice_codeunits(column.cast(pa.string()), 0, _LONGEST_CELL)
