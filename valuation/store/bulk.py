"""Moving many rows between Arrow and a table, a batch at a time: by COPY on PostgreSQL."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import sqlalchemy as sa

from valuation.store.dialects import quoted

_ROWS_AT_ONCE = 1 << 14
# These are reserved words in SQL.
_RENAMED = {
    "group": "group_name",
    "index": "index_name",
    "order": "order_contracts",
    "row": "source_row",
    "change": "liability_change",
}


def sql_names(schema: pa.Schema) -> list[str]:
    """What the columns of one of a run's tables are called in the database."""
    return [_RENAMED.get(name, name) for name in schema.names]


def insert_batches(connection: sa.Connection, table: str, batches: Iterable[pa.RecordBatch]) -> int:
    """Append batches whose columns are named as the table's, and count their rows. NaN is stored as NULL."""
    pieces = (
        _finite(batch.slice(start, _ROWS_AT_ONCE))
        for batch in batches
        for start in range(0, batch.num_rows, _ROWS_AT_ONCE)
    )
    first = next(pieces, None)
    if first is None:
        return 0
    target = f"{quoted(connection, table)} ({', '.join(quoted(connection, name) for name in first.schema.names)})"
    write = _copy if connection.dialect.driver == "psycopg" else _insert
    return write(connection, target, chain([first], pieces))


def select_batches(
    connection: sa.Connection, statement: str, schema: pa.Schema, /, **values: Any
) -> Iterator[pa.RecordBatch]:
    """The rows of a query whose columns are those of `schema`."""
    options = {"stream_results": True, "max_row_buffer": _ROWS_AT_ONCE}
    with connection.execute(sa.text(statement), values, execution_options=options) as result:
        for rows in result.partitions(_ROWS_AT_ONCE):
            arrays = [pa.array(cells) for cells in zip(*rows, strict=True)]
            yield pa.record_batch(arrays, names=schema.names).cast(schema)


def _finite(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Only PostgreSQL has NaN, and there one would spoil a whole SUM."""
    arrays = [
        pc.if_else(pc.is_finite(array), array, None) if pa.types.is_floating(array.type) else array
        for array in batch.columns
    ]
    return pa.record_batch(arrays, names=batch.schema.names)


def _copy(connection: sa.Connection, target: str, batches: Iterable[pa.RecordBatch]) -> int:
    # Arrow quotes every text and leaves nulls bare, which is how COPY tells an empty text from NULL.
    statement = f"COPY {target} FROM STDIN (FORMAT csv, ENCODING 'UTF8')"
    driver: Any = connection.connection.dbapi_connection
    count = 0
    with driver.cursor() as cursor:
        for batch in batches:
            text = pa.BufferOutputStream()
            csv.write_csv(batch, text, csv.WriteOptions(include_header=False))
            with cursor.copy(statement) as copy:
                copy.write(memoryview(text.getvalue()))
            count += batch.num_rows
    return count


def _insert(connection: sa.Connection, target: str, batches: Iterable[pa.RecordBatch]) -> int:
    mark, target = ("?", target) if connection.dialect.paramstyle == "qmark" else ("%s", target.replace("%", "%%"))
    count = 0
    for batch in batches:
        statement = f"INSERT INTO {target} VALUES ({', '.join([mark] * batch.num_columns)})"
        connection.exec_driver_sql(statement, list(zip(*map(_cells, batch.columns), strict=True)))
        count += batch.num_rows
    return count


def _cells(array: pa.Array) -> list[Any]:
    if pa.types.is_temporal(array.type):
        array = array.cast(pa.string())
    if array.null_count == len(array):
        return [None] * len(array)
    # By way of numpy is many times quicker, but would turn a missing number into NaN.
    plain = array.null_count == 0 or pa.types.is_string(array.type)
    return array.to_numpy(zero_copy_only=False).tolist() if plain else array.to_pylist()
