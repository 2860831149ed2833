"""What release 1.0.0 stored must open in every later one. The files in `reference/format_1` never change."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from engine.errors import InputError
from tests.synthetic_runs import sql
from valuation.cli import gmwb
from valuation.record import FORMAT_1_TABLES, TABLES
from valuation.store.database import Database
from valuation.store.stored_run import StoredRun

FROZEN = Path(__file__).parents[2] / "reference" / "format_1"


@pytest.fixture
def frozen_url(sqlite_url):
    with closing(sqlite3.connect(sa.make_url(sqlite_url).database)) as connection:
        connection.executescript((FROZEN / "database.sql").read_text(encoding="utf-8"))
    Database(sqlite_url).upgrade()
    return sqlite_url


def test_the_database_gives_back_the_run_in_the_folder(frozen_url, tmp_path):
    kept, fetched = StoredRun.open(FROZEN / "run"), Database(frozen_url).fetch_run(None, tmp_path / "run")
    assert fetched.summary == kept.summary
    assert pq.read_table(fetched.policies_path).equals(pq.read_table(kept.policies_path))
    for name in TABLES:
        assert bool(len(kept.table(name))) == (name in FORMAT_1_TABLES), name
        assert fetched.table(name).equals(kept.table(name)), name
    [(change,)] = sql(frozen_url, "SELECT liability_change FROM gmwb_latest_changes WHERE dimension = 'total'")
    assert change == pytest.approx(kept.summary["explanation"]["change"], rel=1e-9)


def test_an_upgraded_database_has_the_columns_of_a_new_one(frozen_url, tmp_path):
    """This fails when a released migration is edited, rather than followed by a new one."""
    fresh = f"sqlite:///{tmp_path / 'fresh.db'}"
    Database(fresh).upgrade()
    layout = (
        "SELECT t.name, c.name, c.type FROM sqlite_master AS t, pragma_table_info(t.name) AS c "
        "WHERE t.name LIKE 'gmwb%' ORDER BY 1, 2"
    )
    assert sql(frozen_url, layout) == sql(fresh, layout)


def test_the_folder_can_be_reported_on(tmp_path):
    folder = shutil.copytree(FROZEN / "run", tmp_path / "run")
    result = CliRunner().invoke(gmwb, ["report", str(folder)])
    assert result.exit_code == 0, result.output
    assert StoredRun.open(folder).summary["run_id"] in (folder / "report.html").read_text(encoding="utf-8")


def test_a_run_of_a_later_format_is_refused(frozen_url, tmp_path):
    later = StoredRun.open(FROZEN / "run").summary | {"format_version": 999}
    sql(frozen_url, "UPDATE gmwb_runs SET summary = :summary", summary=json.dumps(later))
    with pytest.raises(InputError, match="has format 999"):
        Database(frozen_url).fetch_run(None, tmp_path / "run")
