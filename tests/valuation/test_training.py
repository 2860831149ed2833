import json
import subprocess
import sys
import time

import numpy as np
import pytest

import valuation
from tests.references import FOLDER, MARKETS
from valuation.training import CHECKPOINT

BOX = """
[variance]
initial = [0.04, 0.06]
mean_reversion = [2, 2]
long_run = [0.05, 0.05]
volatility = [0.5, 0.5]
correlation = [-0.55, -0.55]
[rates]
flat = [0.015, 0.025]
mean_reversion = [0.15, 0.15]
volatility = [0.015, 0.015]
correlation = [0.2, 0.2]
[contract]
fee = [0.02, 0.05]
penalty = [0.08, 0.12]
issue_age = [60, 70]
"""
POLICY = {"premium": 100, "term": 3, "fee": 0.03, "penalty": 0.1}


@pytest.fixture
def box(tmp_path):
    (tmp_path / "box.toml").write_text(BOX)
    return tmp_path / "box.toml"


@pytest.mark.parametrize(("solver", "term"), [("fourier", 3), ("hpde", 1)])
def test_a_model_of_one_s_own_serves_its_box_and_nothing_else(tmp_path, box, paper, solver, term):
    errors = valuation.train(tmp_path / "models", terms=[term], box=box, size=48, solver=solver)
    assert errors["value_rmse_bp"].item() < 3
    header = json.loads(np.load(tmp_path / "models" / f"at-issue-{term:02d}.npz")["header"].tobytes())
    assert header["box"]["contract"]["fee"] == [0.02, 0.05]
    assert header["record"]["basis"]["hash"] == valuation.Mortality.builtin().digest
    assert header["record"]["solver"].lower().startswith(solver)

    policy = POLICY | {"term": term, "models": tmp_path / "models"}
    ours, exact = (valuation.price(paper, **policy, method=method) for method in ("surrogate", "fourier"))
    assert (ours.method, ours.value) == ("surrogate", pytest.approx(exact.value, abs=0.03))
    assert (ours.rho, ours.vega) == pytest.approx((exact.rho, exact.vega), rel=0.1)
    for outside in ({"fee": 0.06}, {"issue_age": 90}):
        assert valuation.price(paper, **policy | outside).method == "fourier"
    assert valuation.price(MARKETS["stressed"], **policy).method == "fourier"


def test_training_resumes_after_a_kill_and_gives_the_same_file(tmp_path, box):
    options = ["--term", "3", "--box", str(box), "--size", "96", "--jobs", "1"]
    with subprocess.Popen([sys.executable, "-m", "valuation", "train", "--out", tmp_path / "a", *options]) as process:
        while not (kept := list((tmp_path / "a" / CHECKPOINT).glob("*.npy"))) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert kept
    assert not list((tmp_path / "a").glob("*.npz"))
    first = []
    valuation.train(tmp_path / "a", terms=[3], box=box, size=96, progress=lambda _, done, __: first.append(done))
    valuation.train(tmp_path / "b", terms=[3], box=box, size=96)
    assert first[0] >= 16
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["at-issue-03.npz"]
    assert (tmp_path / "a/at-issue-03.npz").read_bytes() == (tmp_path / "b/at-issue-03.npz").read_bytes()


def test_in_force_models_of_one_s_own_value_a_book(tmp_path, box, paper):
    valuation.train(tmp_path, kind="in-force", terms=[5], box=box, size=64)
    book = valuation.sample_book(60).query("term == 5").assign(fee=0.03, penalty=0.1, issue_age=65)
    ours = valuation.value_book(book, paper, anchors=0, models=tmp_path)
    exact, shipped = valuation.value_book(book, paper, method="fourier"), valuation.value_book(book, paper, anchors=0)
    assert set(ours.method) == {"surrogate"}
    assert not ours.value.equals(shipped.value)
    assert ((ours.value - exact.value) / ours.premium).abs().max() < 15e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[contract]\nfees = [0, 1]", "contract.fees is not a parameter"),
        ("[rates]\nflat = [0.03, 0.01]", "lower end first"),
        ("[rates]\nflat = [0.02, 0.02]", "Widen them"),
    ],
)
def test_a_bad_box_is_refused(tmp_path, text, message):
    (tmp_path / "box.toml").write_text(text)
    with pytest.raises(valuation.InputError, match=f"box.toml: .*{message}"):
        valuation.train(tmp_path / "models", box=tmp_path / "box.toml")
    assert not (tmp_path / "models").exists()


def test_model_files_of_format_1_still_give_their_numbers(paper):
    folder = FOLDER / "models_format_1"
    expected = json.loads((folder / "expected.json").read_text())
    at_issue = valuation.price(paper, **POLICY, models=folder)
    in_force = valuation.value_book(folder / "book.csv", paper, anchors=0, models=folder)
    assert {at_issue.method, *in_force.method} == {"surrogate"}
    assert [at_issue.value, *in_force.value] == pytest.approx(expected, rel=1e-5)
