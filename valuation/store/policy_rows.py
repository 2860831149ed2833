"""Between `policies.parquet`, which has any columns, and `gmwb_policy_results`, which has fixed ones."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from portfolio import columns
from valuation.store.schema import USUAL_GROUPS

_OTHERS = "other_columns"
_NUMBERS = (*columns.RESULTS.names, columns.UNCERTAINTY.name)
_FIXED = (*columns.BOOK.names, *_NUMBERS, *USUAL_GROUPS)


def row_schema(schema: pa.Schema) -> pa.Schema:
    """The table's columns that a file with this schema fills."""
    fixed = [field for field in schema if field.name in _FIXED]
    fields = [(field.name, pa.string() if field.name in USUAL_GROUPS else field.type) for field in fixed]
    return pa.schema([*fields, (_OTHERS, pa.string())])


def to_rows(batch: pa.RecordBatch) -> pa.RecordBatch:
    schema = row_schema(batch.schema)
    others = {name: batch[name] for name in batch.schema.names if name not in _FIXED}
    packed = _pack(others) if others else pa.nulls(batch.num_rows, pa.string())
    return pa.record_batch([*(batch[name] for name in schema.names[:-1]), packed], names=schema.names).cast(schema)


def from_rows(rows: pa.RecordBatch, schema: pa.Schema) -> pa.Table:
    """The inverse of `to_rows`, for a file with this schema."""
    others = [name for name in schema.names if name not in _FIXED]
    unpacked = _unpack(rows[_OTHERS], others) if others else {}
    arrays = []
    for field in schema:
        array = unpacked[field.name] if field.name in others else rows[field.name]
        if field.name in _NUMBERS and pa.types.is_floating(field.type):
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
