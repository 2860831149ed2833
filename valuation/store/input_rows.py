"""The inputs that a database holds: books, markets and hedge positions."""

import datetime as dt
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from engine.errors import InputError
from engine.markets.market import Market
from portfolio import columns
from portfolio.basis.market import market_from_dict, market_to_dict
from portfolio.book import Book
from valuation.store import rows
from valuation.store.bulk import insert_batches, sql_names
from valuation.store.dialects import dialect_of, execute_as_is, quoted
from valuation.store.schema import create_book_table

ANY_BOOK = "*"
_HEDGE_TABLES = ("gmwb_hedge_funds", "gmwb_hedge_futures", "gmwb_hedge_swaps")
_OWN_MARK = "gmwb_book"
_LOADING, _REPLACED = "gmwb_book_loading", "gmwb_book_replaced"
_MAX_NAME_BYTES = 63  # PostgreSQL cuts a longer name short.


def write_book(connection: sa.Connection, table: str, book: Book) -> int:
    """Replace a table of gmwb's own by a book's good rows, and count them. The caller holds the database's lock."""
    others = [name for name in book.schema.names if name not in columns.BOOK.names]
    for name in (table, *others):
        if not 0 < len(name.encode()) <= _MAX_NAME_BYTES:
            raise InputError(f"{name!r} cannot be a name in SQL. Rename it to between 1 and {_MAX_NAME_BYTES} bytes.")
    if table.lower().startswith("gmwb_"):
        raise InputError(f"Names that start with gmwb_ are reserved. Load the book into another table than {table}.")

    present, target = _other_columns(connection, table), quoted(connection, table)
    if present == set(others):
        # The table stays, and with it users' grants, indexes and views.
        execute_as_is(connection, f"DELETE FROM {target}")
        count = insert_batches(connection, table, book.all_batches())
    elif dialect_of(connection).transactional_ddl:
        execute_as_is(connection, f"DROP TABLE IF EXISTS {target}")
        create_book_table(connection, table, others)
        count = insert_batches(connection, table, book.all_batches())
    else:
        execute_as_is(connection, f"DROP TABLE IF EXISTS {_LOADING}, {_REPLACED}")
        create_book_table(connection, _LOADING, others)
        count = insert_batches(connection, _LOADING, book.all_batches())
        make_way = "" if present is None else f"{target} TO {_REPLACED}, "
        execute_as_is(connection, f"RENAME TABLE {make_way}{_LOADING} TO {target}")
        execute_as_is(connection, f"DROP TABLE IF EXISTS {_REPLACED}")

    rows.delete(connection, "gmwb_load_rejects", book_table=table)
    rejects = book.rejected.rename_columns(sql_names(columns.REJECTED))
    rejects = rejects.append_column("book_table", pa.repeat(table, len(rejects)))
    insert_batches(connection, "gmwb_load_rejects", rejects.to_batches())
    return count


def _other_columns(connection: sa.Connection, table: str) -> set[str] | None:
    """A book table's columns beyond `columns.BOOK`, or None if there is no such table."""
    inspector = sa.inspect(connection)
    if not inspector.has_table(table):
        return None
    is_view = table in inspector.get_view_names()
    if is_view or _OWN_MARK not in {constraint["name"] for constraint in inspector.get_check_constraints(table)}:
        raise InputError(
            f"The database already has a table or view {table}, which gmwb did not create and will not overwrite. "
            "Value it where it is, or load the book into another with --into."
        )
    return {column["name"] for column in inspector.get_columns(table)} - set(columns.BOOK.names)


def write_market(connection: sa.Connection, market: Market) -> None:
    data = market_to_dict(market)
    day = {"valuation_date": market.date}
    rates = dict(data["rates"])
    curve = zip(rates.pop("tenors", ()), rates.pop("zero_rates", ()), strict=True)
    rows.delete(connection, "gmwb_markets", **day)
    rows.delete(connection, "gmwb_market_rates", **day)
    sections = {"variance": data["variance"], "rates": rates}
    row = {f"{section}_{key}": value for section, values in sections.items() for key, value in values.items()}
    rows.insert(connection, "gmwb_markets", day | row)
    for tenor, rate in curve:
        rows.insert(connection, "gmwb_market_rates", {**day, "tenor": tenor, "zero_rate": rate})


def latest_market_date(connection: sa.Connection) -> dt.date | None:
    latest = rows.execute(connection, "SELECT MAX(valuation_date) FROM gmwb_markets").scalar()
    return None if latest is None else rows.as_date(latest)


def read_market(connection: sa.Connection, date: dt.date | None) -> Market:
    day = date or latest_market_date(connection)
    found = rows.select(connection, "SELECT * FROM gmwb_markets WHERE valuation_date = :day", day=day) if day else []
    if not found:
        raise InputError(f"gmwb_markets has no market{f' for {day}' if day else ''}. Load one: gmwb db load --market.")
    data: dict[str, Any] = {"date": day, "variance": {}, "rates": {}}
    for column, value in found[0].items():
        section, _, key = column.partition("_")
        if section in ("variance", "rates") and value is not None:
            data[section][key] = value
    statement = "SELECT tenor, zero_rate FROM gmwb_market_rates WHERE valuation_date = :day ORDER BY tenor"
    curve = rows.select(connection, statement, day=day)
    if bool(curve) == ("flat" in data["rates"]):
        raise InputError(f"The market of {day} needs either gmwb_markets.rates_flat or rows in gmwb_market_rates.")
    if curve:
        data["rates"] |= {"tenors": [row["tenor"] for row in curve], "zero_rates": [row["zero_rate"] for row in curve]}
    return market_from_dict(data, f"gmwb_markets, {day}")


def write_instruments(connection: sa.Connection, instruments: dict[str, Any], date: dt.date, name: str) -> None:
    key = {"name": name, "valuation_date": date}
    for table in _HEDGE_TABLES:
        rows.delete(connection, table, **key)
    for fund, link in instruments["funds"].items():
        row = {"fund": fund, "index_name": link["index"], "beta": link["beta"]}
        rows.insert(connection, "gmwb_hedge_funds", key | row)
    for index, future in instruments["futures"].items():
        rows.insert(connection, "gmwb_hedge_futures", {**key, "index_name": index, **future})
    for number, swap in enumerate(instruments["swaps"], 1):
        rows.insert(connection, "gmwb_hedge_swaps", {**key, "position_no": number, **swap})


def read_instruments(connection: sa.Connection, date: dt.date, name: str) -> dict[str, Any] | None:
    """The hedge of that very day: an earlier day's prices and positions would repeat that day's order."""
    every_key = " UNION ".join(f"SELECT name, valuation_date FROM {table}" for table in _HEDGE_TABLES)
    keys = rows.select(
        connection,
        f"SELECT * FROM ({every_key}) AS hedges WHERE name IN (:name, :other) AND valuation_date <= :day "
        "ORDER BY CASE WHEN name = :name THEN 0 ELSE 1 END, valuation_date DESC LIMIT 1",
        name=name,
        other=ANY_BOOK,
        day=date,
    )
    if not keys or rows.as_date(keys[0]["valuation_date"]) != date:
        return None

    def read(table: str, order: str) -> list[rows.Row]:
        statement = f"SELECT * FROM {table} WHERE {rows.matching(keys[0])} ORDER BY {order}"
        return rows.select(connection, statement, **keys[0])

    swaps = read("gmwb_hedge_swaps", "position_no, tenor")
    return {
        "funds": {
            row["fund"]: {"index": row["index_name"], "beta": row["beta"]} for row in read("gmwb_hedge_funds", "fund")
        },
        "futures": {
            row["index_name"]: {key: row[key] for key in ("price", "multiplier", "held")}
            for row in read("gmwb_hedge_futures", "index_name")
        },
        "swaps": [{"tenor": row["tenor"], "dv01": row["dv01"]} for row in swaps],
    }
