"""Between `policies.parquet`, which has any columns, and `gmwb_policy_results`, which has fixed ones."""

import json
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from portfolio import columns

OTHERS = "other_columns"
_GROUPS = ("product", "fund", "benefit")
_RESULTS = (*columns.RESULTS.names, columns.UNCERTAINTY.name, *columns.SPLIT.names)
_OPTIONAL = (*columns.OPTIONAL.names, columns.AS_OF.name, *columns.EXTRACT.values())


def packed_names(schema: pa.Schema) -> list[str]:
    """The file's columns that have none of their own in the table, and so go into `OTHERS`.

    A book's own text may bear the name of a number that other runs have, such as `fees`.
    """
    texts = {*columns.BOOK.names, *columns.RESULTS.names, *_GROUPS}
    own = texts | {*_RESULTS, *_OPTIONAL}
    return [field.name for field in schema if field.name not in (texts if pa.types.is_string(field.type) else own)]


def row_schema(schema: pa.Schema, packed: Collection[str]) -> pa.Schema:
    """The table's columns that a file with this schema fills."""
    own = [field.with_type(pa.string()) if field.name in _GROUPS else field for field in schema]
    return pa.schema([*(field for field in own if field.name not in packed), (OTHERS, pa.string())])


def to_rows(batch: pa.RecordBatch) -> pa.RecordBatch:
    others = {name: batch[name] for name in packed_names(batch.schema)}
    schema = row_schema(batch.schema, others)
    packed = _pack(others) if others else pa.nulls(batch.num_rows, pa.string())
    return pa.record_batch([*(batch[name] for name in schema.names[:-1]), packed], names=schema.names).cast(schema)


def from_rows(rows: pa.RecordBatch, schema: pa.Schema, packed: list[str]) -> pa.Table:
    """The inverse of `to_rows`, for a file with this schema."""
    unpacked = _unpack(rows[OTHERS], packed) if packed else {}
    arrays = []
    for field in schema:
        array = unpacked[field.name] if field.name in packed else rows[field.name]
        if field.name in _RESULTS and pa.types.is_floating(array.type):
            array = array.fill_null(np.nan)
        arrays.append(pa.nulls(len(array)) if pa.types.is_null(field.type) else array.cast(field.type))
    return pa.Table.from_arrays(arrays, schema=schema)


def _pack(others: dict[str, pa.Array]) -> pa.Array:
    """One JSON object of texts for each row."""
    parts: list[str | pa.Array] = []
    for name, array in others.items():
        parts += [("," if parts else "{") + json.dumps(name, ensure_ascii=False) + ":", _as_json(array)]
    return pc.binary_join_element_wise(*parts, "}", "")


def _as_json(array: pa.Array) -> pa.Array:
    text = pc.replace_substring(pc.replace_substring(array.cast(pa.string()), "\\", "\\\\"), '"', '\\"')
    if pc.any(pc.match_substring_regex(text, r"[\x00-\x1f]")).as_py():
        for code in range(0x20):
            text = pc.replace_substring(text, chr(code), f"\\u{code:04x}")
    return pc.binary_join_element_wise('"', text, '"', "").fill_null("null")


def _unpack(objects: pa.Array, names: list[str]) -> pa.Table:
    lines = pc.binary_join(pa.ListArray.from_arrays([0, len(objects)], objects), "\n")[0].as_buffer()
    return pyarrow.json.read_json(
        pa.BufferReader(lines),
        pyarrow.json.ReadOptions(use_threads=False, block_size=lines.size + 1),
        pyarrow.json.ParseOptions(explicit_schema=pa.schema([(name, pa.string()) for name in names])),
    )
