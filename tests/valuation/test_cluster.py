"""A real Dask scheduler and worker processes, on loopback."""

import os
import signal
import socket
import sys

import pandas as pd
import pytest
from distributed import LocalCluster

import valuation
from tests.books import short_book
from tests.valuation.test_training import BOX
from valuation import cluster

BOOK = short_book(600)
SETTINGS = {"anchors": 40, "audit": 2, "batch_rows": 50, "uncertainty": True}


@pytest.fixture(scope="module")
def dask():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running


def test_a_run_that_loses_workers_equals_the_local_one(dask, paper):
    victims = dict(zip(("Anchors", "Policies"), (nanny.pid for nanny in dask.workers.values()), strict=True))

    def kill_one(stage, done, total):
        if stage in victims and done < total:
            os.kill(victims.pop(stage), signal.SIGKILL)

    local = valuation.run(BOOK, paper, **SETTINGS)
    spread = valuation.run(BOOK, paper, scheduler=dask.scheduler_address, progress=kill_one, **SETTINGS)
    assert not victims
    pd.testing.assert_frame_equal(spread.policies, local.policies, check_exact=True)
    for name in ("exposures", "stress", "audit"):
        pd.testing.assert_frame_equal(spread.table(name), local.table(name), check_exact=True)
    assert dask.scheduler.n_tasks > 100


def test_training_on_a_cluster_gives_the_same_file(dask, tmp_path):
    (tmp_path / "box.toml").write_text(BOX)
    for name, scheduler in (("local", None), ("spread", dask.scheduler_address)):
        valuation.train(tmp_path / name, terms=[2], box=tmp_path / "box.toml", size=32, scheduler=scheduler)
    assert (tmp_path / "local/at-issue-02.npz").read_bytes() == (tmp_path / "spread/at-issue-02.npz").read_bytes()


def test_a_scheduler_that_does_not_answer(paper, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(valuation.GmwbError, match="No Dask scheduler answers"):
            valuation.run(BOOK, paper, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_without_dask_the_message_names_the_install_command(paper, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(valuation.InputError, match=r'pip install "\.\[dask\]"'):
        valuation.run(BOOK, paper, scheduler="tcp://127.0.0.1:1")
