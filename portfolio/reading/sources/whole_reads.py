"""The ways in which a server gives part of a book without an error, and what is done about each."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from engine.errors import GmwbError, InputError
from portfolio.reading.sources.connections import is_mariadb

_FILES = "SELECT array_agg(relfilenode)::text FROM pg_class WHERE relkind IN ('r', 'm')"
_REWRITTEN = """
    SELECT DISTINCT relname FROM pg_locks JOIN pg_class ON pg_class.oid = relation
    WHERE pid = pg_backend_pid() AND relkind IN ('r', 'm') AND relfilenode NOT IN (SELECT unnest(CAST(:files AS oid[])))
"""
_CUT_SHORT = (1260, 1931)
"""MariaDB's warnings that GROUP_CONCAT was cut, and that a limit on rows examined or on recursion was reached."""
_NOT_ALLOWED = "42501"


@contextmanager
def whole_read(connection: sa.Connection, statement: str, name: str) -> Iterator[None]:
    """Around the one statement that gives the rows, which on PostgreSQL must be in READ COMMITTED.

    There, a table that is truncated and filled again looks empty to a snapshot from before the commit, and a statement
    takes its snapshot before it waits for a partition. Planning it first waits for every table behind it, and holds
    them. Only a table inside a function is not reached that way, so its file is compared afterwards.
    """
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"EXPLAIN SELECT * FROM ({statement}\n) book")
        files = connection.exec_driver_sql(_FILES).scalar()
        yield
        if table := connection.execute(sa.text(_REWRITTEN), {"files": files}).scalar():
            raise GmwbError(f"{name}: {table} was reloaded while it was being read, so rows may be missing. Run again.")
        return
    yield
    for _, code, message in connection.exec_driver_sql("SHOW WARNINGS") if is_mariadb(connection) else ():
        if code in _CUT_SHORT:
            raise InputError(f"{name} came back incomplete, so raise the server's limit or change the query: {message}")


def hides_rows(connection: sa.Connection, statement: str) -> bool:
    """Whether PostgreSQL's row-level security stands between this account and any table behind the statement."""
    if connection.dialect.name != "postgresql":
        return False
    savepoint = connection.begin_nested()
    try:
        connection.exec_driver_sql("SET LOCAL row_security = off")
        connection.exec_driver_sql(f"EXPLAIN SELECT * FROM ({statement}\n) book")
    except sa.exc.DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) != _NOT_ALLOWED:
            raise
        return True  # Or the account may not read the table at all, as will soon show.
    finally:
        savepoint.rollback()
    return False
