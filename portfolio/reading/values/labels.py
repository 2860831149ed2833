"""The columns that are only carried along, as labels to group by."""

import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Ints
from portfolio.reading.values.cells import as_text, distinct_text, is_ascii


def distinct_labels(cells: pa.Array) -> tuple[pa.Array, Ints]:
    """Like `distinct_text`, but labels that look the same are: accents are composed, and no-break spaces are spaces."""
    labels, indices = distinct_text(cells)
    if not is_ascii(labels):
        composed = [label and unicodedata.normalize("NFC", label) for label in labels.to_pylist()]
        labels = pc.replace_substring(pa.array(composed, pa.string()), "\xa0", " ")
    return labels, indices


def as_labels(cells: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(cells.type) and is_ascii(text := as_text(cells)):
        return text
    labels, indices = distinct_labels(cells)
    return labels.take(indices)
