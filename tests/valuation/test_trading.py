import json
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

from tests.valuation.report_runs import INSTRUMENTS, made_up_run
from valuation.cli import gmwb
from valuation.hedging.instruments import Future
from valuation.store.database import Database


def trade(*arguments):
    return CliRunner().invoke(gmwb, ["trade", *map(str, arguments)])


def test_the_order_is_the_grids_and_lies_between_its_moves(tmp_path):
    run = made_up_run(tmp_path)
    grid = run.table("trading_grid").to_pandas().set_index(["index", "move"])
    assert grid.xs(0, level="move").order.tolist() == run.table("trades")["order"].to_pylist()
    printed = trade(tmp_path, "--price", "SPX=5870", "--held", "SPX=-1400", "--price", "SX5E=5500", "--json")
    between, at_the_end = json.loads(printed.stdout)["orders"]
    lower, upper = grid.dollar_delta["SPX"][[-0.03, -0.02]]
    assert between["target"] == round((lower + 5 * upper) / 6 / (5870 * 50)) == between["order"] - 1400
    assert at_the_end["order"] == grid.order["SX5E", 0.1]
    assert trade(tmp_path, "--price", "SPX=5400").stdout.startswith(f"Sell {-grid.order['SPX', -0.1]:.0f} SPX at 5,400")


def test_the_band_holds_an_order_back(tmp_path):
    futures = {**INSTRUMENTS.futures, "SPX": Future(6000, 50, band=3)}
    run = made_up_run(tmp_path, instruments=replace(INSTRUMENTS, futures=futures), audit=None)
    target = run.table("trades")["target"][0].as_py()
    inside, outside = (trade(tmp_path, "--price", "SPX=6000", "--held", f"SPX={target - gap}") for gap in (3, 4))
    assert inside.stdout.startswith("No trade in SPX") and "inside the band" in inside.stdout
    assert outside.stdout.startswith("Buy 4 SPX") and "not audited" in outside.stderr


@pytest.mark.parametrize(
    ("run", "arguments", "message"),
    [
        ({}, "--price SPX=5399", "beyond its grid of 5400 to 6600"),
        ({}, "--price SPX=nan", "beyond its grid"),
        ({}, "--price spx=6000", "Did you mean SPX"),
        ({}, "--price 6000", "INDEX=NUMBER"),
        ({}, "--price SPX=6000 --price SPX=6001", "once for each index"),
        ({}, "--price SPX=6000 --held SPX=1.5", "whole number"),
        ({}, "--price SPX=6000 --held SX5E=1", "has no price"),
        ({"audit": "failed"}, "--price SPX=6000", "failed its audit"),
        ({"instruments": None}, "--price SPX=6000", "no trading grid"),
    ],
)
def test_no_order_is_given_that_the_run_cannot_stand_behind(tmp_path, run, arguments, message):
    made_up_run(tmp_path, rows=30, **run)
    printed = trade(tmp_path, *arguments.split())
    assert (printed.exit_code, printed.stdout) == (2, "") and message in printed.stderr


def test_a_database_gives_the_same_order(tmp_path, sqlite_url):
    database = Database(sqlite_url)
    database.upgrade()
    database.save_run(made_up_run(tmp_path / "run", rows=30))
    stored, folder = (
        trade(*where, "--price", "SPX=5900").stdout for where in (["--db", sqlite_url], [tmp_path / "run"])
    )
    assert stored == folder != ""


def test_it_loads_no_solver(tmp_path):
    made_up_run(tmp_path, rows=30)
    command = [sys.executable, "-X", "importtime", "-m", "valuation", "trade", tmp_path, "--price", "SPX=5900"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert not {"numba", "scipy", "pandas", "sqlalchemy"} & set(imports)
