import pyarrow.parquet as pq
import pytest

from engine.errors import InputError
from tests.small_books import load, small_table

PART = "part-00000-0a1b2c3d-1111-2222-3333-444455556666-c000.snappy.parquet"


@pytest.fixture
def table(tmp_path):
    (partition := tmp_path / "books" / "life" / "region=1").mkdir(parents=True)
    pq.write_table(small_table(), partition / PART)
    return partition.parent


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        ("_delta_log/0.json", "Delta table"),
        ("metadata/v1.metadata.json", "Iceberg"),
        ("_temporary/0/task", "still being written"),
        (".spark-staging-1/task", "still being written"),
        ("region=1/_started_7", "still being written"),
        ("region=1/_committed_7", "overwritten"),
    ],
)
def test_files_that_may_be_too_many_or_too_few_are_refused_from_any_depth(table, mark, message):
    (table / mark).parent.mkdir(parents=True, exist_ok=True)
    (table / mark).write_text(f'{{"added": [], "removed": ["{PART}"]}}')
    for folder in (table.parents[1], table, table / "region=1"):
        with pytest.raises(InputError, match=message):
            load(folder)


def test_sparks_parts_want_their_mark_of_success(table):
    assert "no _SUCCESS" in load(table).warnings[0]
    (table / "_SUCCESS").touch()
    assert load(table.parent).warnings == load(table / "region=1").warnings == []


def test_a_link_in_a_circle(table):
    (table / "again").symlink_to(table)
    with pytest.raises(InputError, match="second time"):
        load(table)
