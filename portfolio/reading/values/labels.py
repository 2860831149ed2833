"""The columns that are only carried along, as labels to group by."""

import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Ints
from portfolio.reading.cells import as_text, distinct_text, holds, is_ascii


def distinct_labels(cells: pa.Array) -> tuple[pa.Array, Ints]:
    """Like `distinct_text`, but labels that look the same are: accents are composed, and no-break spaces are spaces."""
    labels, indices = distinct_text(cells)
    if not is_ascii(labels):
        composed = [label and unicodedata.normalize("NFC", label) for label in labels.to_pylist()]
        labels = pc.replace_substring(pa.array(composed, pa.string()), "\xa0", " ")
    return _unscaled(labels), indices


def as_labels(cells: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(cells.type) and is_ascii(text := as_text(cells)):
        return _unscaled(text)
    labels, indices = distinct_labels(cells)
    return labels.take(indices)


def _unscaled(text: pa.Array) -> pa.Array:
    """`1.0000000000` is a database's decimal, printed. `1.0` and `1.000` may be somebody's name for a product."""
    if holds(text, b".") and pc.any(pc.ends_with(text, "0000")).as_py():
        return pc.replace_substring_regex(text, r"^(\d+)\.0{4,}$", r"\1")
    return text
