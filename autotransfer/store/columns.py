"""A search's table as the Parquet that the ledger stores."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from autotransfer.store.records import Table

# Before the name of each of the user's columns, so that none can be taken for one of ours.
OTHER = "column."


def packed(table: Table) -> bytes:
    """Continuous targets are stored as one list a trial."""
    target = pa.array(table.target.ravel())
    if table.target.ndim == 2:
        target = pa.FixedSizeListArray.from_arrays(target, table.target.shape[1])
    others = {OTHER + name: _column(values) for name, values in table.columns.items()}
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"target": target, "subject": table.subject, **others}), sink, compression="zstd")
    return bytes(sink.getvalue())


def unpacked(content: bytes) -> Table:
    stored = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    target = stored["target"].combine_chunks()
    if pa.types.is_fixed_size_list(target.type):
        values = np.array(target.flatten()).reshape(len(target), -1)
    else:
        values = np.array(target)
    others = {name[len(OTHER) :]: np.array(stored[name]) for name in stored.column_names if name.startswith(OTHER)}
    return Table(values, np.array(stored["subject"]), others)


def _column(values: np.ndarray) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except pa.ArrowException:  # numbers and text in one column
        return pa.array([None if value is None or value != value else str(value) for value in values])
