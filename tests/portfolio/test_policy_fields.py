"""What follows from a field's declaration."""

import pytest

from engine.errors import InputError
from portfolio import columns
from portfolio.policy_fields import FIELDS
from portfolio.reading.headers import recognise
from tests.small_books import load, table_of
from tests.synthetic_runs import sql
from valuation.store.database import Database

STORED = [*columns.BOOK.names, *columns.OPTIONAL.names]


@pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)
def test_every_name_of_a_field_is_recognised_as_that_field_alone(field):
    names = [field.name, *field.aliases.split(), *field.symbol]
    assert [recognise(name) for name in names] == [field.name] * len(names)


@pytest.mark.parametrize("name", [name for name in STORED if FIELDS[name].unit in ("amount", "rate", "years", "age")])
def test_a_value_below_its_range_is_refused_by_name(name):
    with pytest.raises(InputError, match=rf"{name}.*must be"):
        load(table_of(**{name: [FIELDS[name].low - 1]}))


def test_the_database_has_a_column_for_every_field(sqlite_url):
    """A new field needs a migration that adds it to these tables."""
    Database(sqlite_url).upgrade()
    for table, names in (("policies", STORED), ("gmwb_policy_results", [*STORED, *columns.EXTRACT.values()])):
        assert set(names) <= {row[1] for row in sql(sqlite_url, f"PRAGMA table_info({table})")}
