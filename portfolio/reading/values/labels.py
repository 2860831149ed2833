"""The columns that are only carried along, as labels to group by."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from portfolio.reading.names import listed
from portfolio.reading.sources.source import Remarks
from portfolio.reading.values.cells import as_text, distinct_text, is_ascii

_CURRENCY_COLUMNS = ("currency", "ccy")
_WATCHED = ("product", "fund", *_CURRENCY_COLUMNS)
_MOST_WATCHED = 1_000


class Labels:
    """Tidies labels, and notices what would split a group in two or add up different currencies."""

    def __init__(self) -> None:
        self.currency_signs: set[str] = set()
        """Met beside amounts."""
        self._seen: dict[str, set[str]] = {column: set() for column in _WATCHED}

    def read(self, cells: pa.Array, column: str) -> pa.Array:
        """Labels that look the same are the same: accents are composed, and no-break spaces are spaces."""
        if column not in self._seen and not pa.types.is_dictionary(cells.type) and is_ascii(text := as_text(cells)):
            return text
        labels, indices = distinct_text(cells)
        if not is_ascii(labels):
            composed = [label and unicodedata.normalize("NFC", label) for label in labels.to_pylist()]
            labels = pc.replace_substring(pa.array(composed, pa.string()), "\xa0", " ")
        if column in self._seen and len(self._seen[column]) < _MOST_WATCHED:
            used = labels.filter(np.bincount(indices, minlength=len(labels)) > 0)
            self._seen[column].update(used.drop_null()[:_MOST_WATCHED].to_pylist())
        return labels.take(indices)

    def judge(self, remarks: Remarks) -> None:
        codes = {code.upper() for column in _CURRENCY_COLUMNS for code in self._seen[column]}
        for currencies in (codes, self.currency_signs):
            if len(currencies) > 1:
                remarks.warn(
                    f"The book has amounts in {listed(sorted(currencies))}, which were added up as one currency. "
                    "Value each currency on its own, in its own market."
                )
        for column in ("product", "fund"):
            first: dict[str, str] = {}
            for label in sorted(self._seen[column]):
                other = first.setdefault(
                    " ".join(unicodedata.normalize("NFKC", label).lower().split()).rstrip("."), label
                )
                if other != label:
                    remarks.warn(f"{column} has both {other!r} and {label!r}, which count as two. Spell them alike.")
                    break
