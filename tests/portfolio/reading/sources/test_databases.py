"""A database gives the whole book or an error, whatever its settings and whatever others are doing to it."""

from urllib.parse import quote

import pytest
import sqlalchemy as sa

from engine.errors import GmwbError, InputError
from tests.servers import mariadb_settings, meanwhile
from tests.small_books import column_of, load
from tests.synthetic_runs import sql

COLUMNS = "policy_id INTEGER, premium FLOAT, term INTEGER, fee FLOAT, penalty FLOAT"
ROWS = "VALUES (1, 100, 5, 0.01, 0.1), (2, 100, 5, 0.01, 0.1), (3, 100, 5, 0.01, 0.1)"


def small_book(url):
    sql(url, f"CREATE TABLE policies ({COLUMNS})")
    sql(url, f"INSERT INTO policies {ROWS}")
    return url


@pytest.mark.server
def test_a_partition_that_is_being_reloaded_is_waited_for(postgres_url):
    sql(
        postgres_url,
        f"""CREATE TABLE policies ({COLUMNS}) PARTITION BY RANGE (policy_id);
        CREATE TABLE old PARTITION OF policies FOR VALUES FROM (0) TO (2);
        CREATE TABLE young PARTITION OF policies FOR VALUES FROM (2) TO (99) PARTITION BY HASH (policy_id);
        CREATE TABLE deep PARTITION OF young FOR VALUES WITH (MODULUS 1, REMAINDER 0);
        INSERT INTO policies {ROWS};
        CREATE TABLE parent ({COLUMNS}); INSERT INTO parent {ROWS}; CREATE TABLE child () INHERITS (parent);
        CREATE VIEW in_force AS SELECT * FROM policies;
        CREATE FUNCTION book() RETURNS SETOF policies STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN QUERY SELECT * FROM policies; END'""",
    )

    def reload(table):
        return meanwhile(postgres_url, f"TRUNCATE {table}; INSERT INTO {table} VALUES (7, 100, 5, 0.01, 0.1)")

    query = "WITH young AS MATERIALIZED (SELECT * FROM in_force) SELECT * FROM young WHERE term > 0"
    for source in ({}, {"table": "in_force"}, {"query": query}):
        with reload("deep"):
            assert column_of(postgres_url, "policy_id", **source) == ["1", "7"]
    with reload("child"):
        assert column_of(postgres_url, "policy_id", table="parent") == ["1", "2", "3", "7"]
    with reload("deep"), pytest.raises(GmwbError, match="deep was reloaded while it was being read"):
        load(postgres_url, query="SELECT * FROM book()")
    assert column_of(postgres_url, "policy_id", query="SELECT * FROM book()") == ["1", "7"]


@pytest.mark.server
def test_rows_hidden_from_the_account_get_a_warning(postgres_url):
    url = sa.make_url(small_book(postgres_url))
    clerk = url.set(username=f"clerk_{url.database}")
    sql(
        url,
        f"""CREATE ROLE {clerk.username} LOGIN PASSWORD '{url.password}';
        CREATE VIEW meant AS SELECT * FROM policies WHERE policy_id < 3;
        GRANT SELECT ON policies, meant TO {clerk.username};
        ALTER TABLE policies ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON policies USING (policy_id < 3)""",
    )
    assert "Row-level security may hide" in load(clerk).warnings[0]
    assert load(url).warnings == load(clerk, table="meant").warnings == []


@pytest.mark.server
def test_mariadbs_limits_never_cut_a_book_short(mariadb, mariadb_url):
    counted = (
        "WITH RECURSIVE n AS (SELECT 1 AS i UNION SELECT i + 1 FROM n WHERE i < 9) "
        "SELECT i AS policy_id, 100 AS premium, 5 AS term, 0.01 AS fee, 0.1 AS penalty FROM n"
    )
    small_book(mariadb_url)
    with mariadb_settings(mariadb, sql_select_limit=1, max_recursive_iterations=3):
        assert column_of(mariadb_url, "policy_id") == ["1", "2", "3"]
        assert column_of(mariadb_url, "policy_id", query="SELECT * FROM policies LIMIT 2") == ["1", "2"]
        with pytest.raises(InputError, match="came back incomplete"):
            load(mariadb_url, query=counted)


@pytest.mark.server
def test_a_query_is_read_in_the_servers_own_mode(mariadb, mariadb_url):
    query = """SELECT 'P' || "policy_id" AS "Policy Id", premium, term, fee, penalty FROM "policies" """
    small_book(mariadb_url)
    for mode in ("'ANSI'", "'ORACLE'"):
        with mariadb_settings(mariadb, sql_mode=mode):
            assert column_of(mariadb_url, "policy_id", query=query) == ["P1", "P2", "P3"]


@pytest.mark.server
@pytest.mark.parametrize("server", ["postgres_url", "mariadb_url"])
def test_single_precision_keeps_all_its_digits(request, server):
    url = request.getfixturevalue(server)
    sql(url, f"CREATE TABLE policies ({COLUMNS.replace('FLOAT', 'FLOAT(24)')})")
    sql(url, "INSERT INTO policies VALUES (1, 1234567, 5, 0.015, 0.1), (2, 98765.43, 5, 0.01234567, 0.1)")
    for source in ({}, {"query": "SELECT * FROM policies WHERE term > 0"}):
        assert column_of(url, "premium", **source) == [1234567, 98765.43]
        assert column_of(url, "fee", **source) == [0.015, 0.01234567]


@pytest.mark.parametrize("name", ["my%20book.db", "which?.db", "50% #1/a%2Fb?c=d"])
def test_a_sqlite_files_name_means_itself(tmp_path, name):
    small_book(f"sqlite:///{tmp_path / 'made.db'}")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    path = (tmp_path / "made.db").rename(tmp_path / name)
    for source in (path, f"sqlite:///{path}", f"sqlite:///{path}?timeout=5", f"sqlite:///{quote(str(path))}"):
        assert column_of(source, "policy_id") == ["1", "2", "3"]
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
