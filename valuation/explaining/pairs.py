"""Two runs' rows, matched by policy id on disk, so that memory does not grow with the book."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import GmwbError
from portfolio import columns
from portfolio.reading.hashing import row_hashes
from valuation.store.stored_run import BATCH_ROWS, StoredRun

PARTITION_ROWS = 500_000

_ROW = pa.schema([*columns.BOOK, columns.RESULTS.field("liability")])
_PAIR = pa.schema([("old", pa.struct(_ROW)), ("new", pa.struct(_ROW))])
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


@dataclass(frozen=True)
class PairedPolicies:
    """Every policy of either run, as it stood in both. In a run that lacks it, its count and its liability are 0."""

    path: Path

    def pairs(self) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]:
        """Batches of the earlier and the later run, row for row, with `columns.BOOK` and `liability`."""
        for batch in _read(self.path):
            yield pa.RecordBatch.from_struct_array(batch["old"]), pa.RecordBatch.from_struct_array(batch["new"])


@contextmanager
def open_ledger(previous: StoredRun, current: StoredRun) -> Iterator[PairedPolicies]:
    """The paired, in a temporary folder. The runs are split by a hash of the id, and matched a partition at a time."""
    rows = max(run.summary["counts"]["valued"] for run in (previous, current))
    count = max(math.ceil(rows / PARTITION_ROWS), 1)
    with TemporaryDirectory(prefix="gmwb-explain-") as name:
        folder = Path(name)
        paired = PairedPolicies(folder / "paired")
        try:
            olds, news = _partition(previous, folder / "old", count), _partition(current, folder / "new", count)
            with _writer(paired.path, _PAIR) as writer:
                for old, new in zip(olds, news, strict=True):
                    writer.write_table(_match(_take_off_disk(old), _take_off_disk(new)), BATCH_ROWS)
        except OSError as error:
            raise GmwbError(
                f"The two runs could not be matched in {folder.parent}: {error}. If it is full, set TMPDIR to another."
            ) from error
        yield paired


def with_columns(rows: pa.RecordBatch, **replacements: object) -> pa.RecordBatch:
    """The rows with some columns replaced by Arrow or NumPy arrays."""
    return pa.record_batch([replacements.get(name, rows[name]) for name in rows.schema.names], schema=rows.schema)


def _partition(run: StoredRun, stem: Path, count: int) -> list[Path]:
    paths = [stem.with_suffix(f".{index}") for index in range(count)]
    with ExitStack() as stack:
        writers = [stack.enter_context(_writer(path, _ROW)) for path in paths]
        for batch in run.policy_batches(_ROW.names):
            rows = batch.select(_ROW.names).cast(_ROW)
            homes = (row_hashes([rows["policy_id"]]) % np.uint64(count)).astype(np.int16)
            rows, sizes = rows.take(np.argsort(homes, kind="stable")), np.bincount(homes, minlength=count)
            for writer, end, size in zip(writers, np.cumsum(sizes), sizes, strict=True):
                writer.write_batch(rows.slice(end - size, size))
    return paths


def _match(old: pa.RecordBatch, new: pa.RecordBatch) -> pa.Table:
    found = pc.index_in(old["policy_id"], new["policy_id"])
    partners = found.drop_null().to_numpy()
    is_new = np.ones(len(new), dtype=bool)
    is_new[partners] = False
    gone, arrived = old.filter(found.is_null()), new.filter(is_new)
    pairs = (old.filter(found.is_valid()), new.take(partners)), (gone, _absent(gone)), (_absent(arrived), arrived)
    return pa.Table.from_batches(
        pa.record_batch([side.to_struct_array() for side in pair], schema=_PAIR) for pair in pairs
    )


def _absent(rows: pa.RecordBatch) -> pa.RecordBatch:
    return with_columns(rows, policy_count=np.zeros(len(rows)), liability=np.zeros(len(rows)))


def _writer(path: Path, schema: pa.Schema) -> pa.ipc.RecordBatchStreamWriter:
    return pa.ipc.new_stream(str(path), schema, options=_COMPRESSED)


def _read(path: Path) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(str(path)) as file:
        yield from filter(len, pa.ipc.open_stream(file))


def _take_off_disk(path: Path) -> pa.RecordBatch:
    table = pa.Table.from_batches(_read(path), _ROW)
    path.unlink()
    return pa.record_batch([column.combine_chunks() for column in table.columns], schema=_ROW)
