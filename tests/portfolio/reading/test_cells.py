from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest

from tests.small_books import column_of, load, small_table, table_of


def test_codes_typed_as_decimals_are_the_same_codes():
    codes = [Decimal(text).quantize(Decimal("1e-10")) for text in ("1", "20", "0", "1.5", "-100")]
    table = table_of(fund=pa.array(codes, pa.decimal128(38, 10)))
    for source in (table, table.to_pandas()):
        assert column_of(source, "fund") == ["1", "20", "0", "1.5", "-100"]
    assert column_of(table_of(fund=["1.0000000000", "2.0", "10000"]), "fund") == ["1", "2.0", "10000"]


def test_sas_missing_values_are_gaps():
    assert column_of(table_of(annual_withdrawal=["5", ".", " .A", "._"]), "annual_withdrawal") == [5, 10, 10, 10]


@pytest.mark.parametrize("kind", [pl.Categorical, pl.String, "enum"])
def test_polars_text_with_nulls(kind, tmp_path):
    frame = pl.concat([pl.from_arrow(small_table()), pl.from_arrow(small_table()).clear(1)])
    for name in ("policy_id", "sex", "product"):
        frame = frame.cast({name: pl.Enum(frame[name].drop_nulls().unique()) if kind == "enum" else kind})
    frame.write_parquet(tmp_path / "book.parquet")
    assert load(frame).digest == load(tmp_path / "book.parquet").digest == load(small_table()).digest
