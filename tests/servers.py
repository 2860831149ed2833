"""Fresh databases on real servers. With GMWB_REQUIRE_ALL=1, a missing server fails a test instead of skipping it."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
import sqlalchemy as sa

from benchmarks.servers import ServerMissingError, mariadb_server, postgres_server
from portfolio.reading.sources.connections import open_engine
from tests.synthetic_runs import sql


@contextmanager
def required(starting):
    """Enter a server's context manager, skipping or failing the test if the server is not installed."""
    with ExitStack() as stack:
        try:
            server = stack.enter_context(starting)
        except ServerMissingError as error:
            (pytest.fail if os.environ.get("GMWB_REQUIRE_ALL") == "1" else pytest.skip)(str(error))
        yield server


@pytest.fixture(scope="session")
def postgres():
    with required(postgres_server("--fsync=off")) as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    unsafe = ["--innodb-flush-method=nosync", "--innodb-doublewrite=0", "--innodb-flush-log-at-trx-commit=0"]
    fewer_files = ["--innodb-file-per-table=0", "--innodb-stats-persistent=0"]
    with required(mariadb_server(*unsafe, "--debug-no-sync", *fewer_files)) as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    return postgres.new_database()


@pytest.fixture
def mariadb_url(mariadb):
    return mariadb.new_database()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'gmwb.db'}"


@pytest.fixture(
    params=["sqlite", *(pytest.param(server, marks=pytest.mark.server) for server in ("postgres", "mariadb"))]
)
def database_url(request):
    """An empty database of each kind in turn."""
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def another_database(request, database_url, tmp_path):
    """A second empty one of the same kind."""
    kind = request.node.callspec.params["database_url"]
    return f"sqlite:///{tmp_path / 'other.db'}" if kind == "sqlite" else request.getfixturevalue(kind).new_database()


@contextmanager
def meanwhile(url, statements):
    """Another transaction has run these statements, and commits once a reader is waiting for it."""

    def commit():
        deadline = time.monotonic() + 60
        while not sql(url, "SELECT 1 FROM pg_locks WHERE NOT granted") and time.monotonic() < deadline:
            time.sleep(0.01)
        other.commit()

    with open_engine(url, poolclass=sa.NullPool).connect() as other, ThreadPoolExecutor(1) as thread:
        other.exec_driver_sql(statements)
        thread.submit(commit)
        yield


@contextmanager
def mariadb_settings(server, **settings):
    """For every session that starts meanwhile."""
    server.execute("SET " + ", ".join(f"GLOBAL {name} = {value}" for name, value in settings.items()))
    try:
        yield
    finally:
        server.execute("SET " + ", ".join(f"GLOBAL {name} = DEFAULT" for name in settings))
