"""Solving a training sample: in parallel, and resumable after a kill."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.mortality import Mortality
from engine.solvers.fourier.solver import Fourier
from engine.solvers.interface import Solver
from engine.workers import Progress, Workers
from surrogate.files import whole_file
from surrogate.training.box import market_at
from surrogate.training.design import Examples

SURFACE_GRID = 64
"""The moneyness grid of in-force surrogates."""
SURFACE_LEVELS = 20
"""They hold B = G, 2G, … 20G: enough for the longest maturity, and so for the shorter ones."""

_CHUNK = 16


@dataclass(frozen=True)
class IssueLabeller:
    """Value/P, Delta and P·gamma on the day of issue."""

    solver: Solver
    term: int
    basis: Mortality
    ages: tuple[int, int]

    def mortality(self, sample: Examples) -> Floats:
        return sample.mortality(self.basis, self.ages, self.term)

    def __call__(self, sample: Examples) -> Floats:
        premium = np.array([float(self.term)])
        labels = np.empty((len(sample), 3))
        for row, cohort in enumerate(sample.cohorts(self.mortality(sample), np.ones(len(sample)))):
            values = self.solver.solve(market_at(sample.parameters[row]), cohort, premium, premium)
            assert values.gamma is not None
            labels[row] = values.value[0] / self.term, values.delta[0], values.gamma[0] * self.term
        return labels


@dataclass(frozen=True)
class SurfaceLabeller:
    """V/B, shape (points, anniversaries, levels, nodes). A point's solves share their propagators."""

    solver: Fourier
    anniversaries: tuple[int, ...]
    basis: Mortality
    issue_ages: tuple[int, int]

    def ages(self, anniversaries: int) -> tuple[int, int]:
        """The ages that policies with this many anniversaries left can have reached."""
        return self.issue_ages[0], self.issue_ages[1] + SURFACE_LEVELS - anniversaries

    def mortality(self, sample: Examples, anniversaries: int) -> Floats:
        return sample.mortality(self.basis, self.ages(anniversaries), anniversaries)

    def __call__(self, sample: Examples) -> Floats:
        ladder = Ladder(SURFACE_LEVELS)
        cohorts = [sample.cohorts(self.mortality(sample, left), sample.year_left) for left in self.anniversaries]
        labels = [
            [
                self.solver.heights(market_at(parameters), cohort, ladder, grid=SURFACE_GRID)["value"]
                for cohort in of_point
            ]
            for parameters, *of_point in zip(sample.parameters, *cohorts, strict=True)
        ]
        return np.array(labels, dtype=np.float32)


def label(
    labeller: Callable[[Examples], Floats],
    sample: Examples,
    checkpoint: Path,
    workers: Workers,
    stage: str,
    progress: Progress,
) -> Floats:
    """The labels of a sample. Finished chunks are kept in `checkpoint`, named by a hash of all that shaped them."""
    chunks = [sample[start : start + _CHUNK] for start in range(0, len(sample), _CHUNK)]
    paths = [checkpoint / f"{_fingerprint(labeller, chunk)}.npy" for chunk in chunks]
    missing = [at for at, path in enumerate(paths) if not path.exists()]
    done = len(sample) - sum(len(chunks[at]) for at in missing)
    progress(stage, done, len(sample))
    for at, labels in zip(missing, workers.map(labeller, [chunks[at] for at in missing]), strict=True):
        with whole_file(paths[at]) as file:
            np.save(file, labels)
        done += len(labels)
        progress(stage, done, len(sample))
    return np.concatenate([np.load(path) for path in paths])


def _fingerprint(labeller: object, chunk: Examples) -> str:
    content = repr(labeller).encode() + chunk.parameters.tobytes() + chunk.rest.tobytes()
    return hashlib.sha256(content).hexdigest()[:24]
