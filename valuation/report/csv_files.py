"""The report's tables as CSV: every row, at full precision, without the totals that would be counted twice."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from valuation.report.table import Table

_FORMULA = r"^(\s*[=+\-@]|[\t\r\n])"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def write_csv_files(tables: Iterable[Table], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for table in tables:
        with (folder / f"{table.key}.csv").open("wb") as file, csv.CSVWriter(file, table.data.schema) as writer:
            for batch in table.batches():
                writer.write(pa.record_batch(list(map(_defused, batch.columns)), schema=table.data.schema))


def _defused(cells: pa.Array) -> pa.Array:
    """An apostrophe before any text that a spreadsheet would run as a formula, quoted or not."""
    if not pa.types.is_string(cells.type):
        return cells
    risky = pc.match_substring_regex(cells, _FORMULA)
    if not pc.any(risky).as_py():
        return cells
    risky = pc.and_not(risky, pc.match_substring_regex(cells, _NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", cells, ""), cells)
