"""What a database holds, at a glance."""

from valuation.store import rows
from valuation.store.database import Database

_RECENT = 10
_QUERIES = {
    "Markets": (
        "SELECT COUNT(*) AS days, MIN(valuation_date) AS earliest, MAX(valuation_date) AS latest "
        "FROM gmwb_markets HAVING COUNT(*) > 0"
    ),
    "Hedge positions": "SELECT name, MAX(valuation_date) AS latest FROM gmwb_hedge_futures GROUP BY name ORDER BY name",
    "Latest good runs": (
        "SELECT r.name, r.valuation_date, r.run_id, r.stale, e.liability, e.dollar_delta FROM gmwb_latest_runs AS r "
        "LEFT JOIN gmwb_exposures AS e ON e.run_id = r.run_id AND e.dimension = 'total' ORDER BY r.name"
    ),
    "Recent runs": (
        "SELECT name, valuation_date, run_id, status, rows_valued, rows_rejected FROM gmwb_runs "
        f"ORDER BY run_no DESC LIMIT {_RECENT}"
    ),
    "Requests": "SELECT status, COUNT(*) AS requests FROM gmwb_requests GROUP BY status ORDER BY status",
}


def overview(database: Database) -> dict[str, list[rows.Row]]:
    """A few small tables, by their titles."""
    with database.reading() as connection:
        return {title: rows.select(connection, query) for title, query in _QUERIES.items()}
