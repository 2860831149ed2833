"""Conditioning a surrogate on tonight's anchors, and tabulating the result for a region.

An anchor is an exact solve in tonight's market. The shipped model's posterior is the prior for tonight, and a smooth
process over the cohort's coordinates is added for what that model cannot know: the curve's shape and the mortality
table's. Outside the shipped box that smooth process stands alone.

The work comes in two halves, with the solves between them: `design` chooses the anchors and does the linear algebra,
and `Design.table` takes in their surfaces.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from engine.arrays import Floats, Ints
from engine.contracts.levels import Levels
from engine.contracts.policy import Cohort
from engine.solvers.interface import Values
from engine.solvers.moneyness import moneyness_nodes
from engine.solvers.surface import Surfaces
from surrogate.anchoring.polynomials import Polynomials
from surrogate.anchoring.region import Region
from surrogate.gp.process import Kernel
from surrogate.training.features import Cohorts
from surrogate.training.in_force import Prior
from surrogate.training.labels import SURFACE_GRID

_TONIGHT = Kernel("matern", np.diag(1 / np.array([1.6, 2.0, 1.0, 2.2, 1.8])), noise=1e-7)
_TONIGHT_LEVEL = 10.0
"""The variance of a constant beside that kernel, so that a fit from nothing does not sag towards zero."""
_ANCHOR_NOISE = 1e-4
"""The solver's roughness, as a share of the shipped model's error variance."""
_ERROR_FLOOR = 0.25e-4
"""The deviation of V/B that remains at an anchor: the grids of the solver and of the table."""


@dataclass(frozen=True)
class Size:
    """How much to spend on a region."""

    anchors: int
    terms: int
    """Polynomials in the table."""
    uncertainty: bool = False


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The variance of V/B at a cohort with polynomials w is (w·covariance·w + leftover) × the `scale` surface²."""

    covariance: Floats
    leftover: float
    scale: Surfaces


@dataclass(frozen=True, eq=False)
class CellTable:
    """A region's surfaces, as polynomials in the cohort's coordinates."""

    polynomials: Polynomials
    surfaces: Surfaces
    uncertainty: Uncertainty | None
    typical_error: float | None
    """Of V/B, near the money; None with too few anchors to tell."""

    def weights(self, cohorts: Cohorts) -> Floats:
        return self.polynomials.at(cohorts.coordinates)

    def deviation(self, account: Floats, benefit: Floats, weights: Floats) -> Floats:
        """The standard deviation of the error in V, in units of G."""
        assert self.uncertainty is not None
        variance = np.einsum("pi,ij,pj->p", weights, self.uncertainty.covariance, weights) + self.uncertainty.leftover
        scale: Values = self.uncertainty.scale.read(account, benefit)
        return np.sqrt(np.maximum(variance, 0) * scale.value**2 + _ERROR_FLOOR**2 * (benefit**2 + account**2 / 4))


@dataclass(frozen=True, eq=False)
class Design:
    """A region's anchors, and all of the conditioning that does not depend on their values.

    Quantities are the polynomials' coefficients followed by the anchors' values. `factor` holds the first columns
    of the Cholesky factor of their covariance, pivoted on the anchors: shape (terms + anchors, anchors).
    """

    anchors: list[Cohort]
    polynomials: Polynomials
    factor: Floats
    covariance: Floats | None
    """Of the coefficients, given the anchors."""
    leftover: float
    typical_variance: float
    prior: tuple[Floats, Floats] | None
    """The prior mean of the quantities as scores (layers, quantities, components), and the components."""
    prior_scale: Floats | None

    def table(self, levels: Levels, solved: Floats) -> CellTable:
        """`solved` holds the anchors' V/B: shape (anchors, layers, levels, nodes)."""
        terms, (count, layers, *shape) = len(self.polynomials.degrees), solved.shape
        mean = np.zeros((layers, terms + count, shape[0] * shape[1]), dtype=np.float32)
        if self.prior is not None:
            scores, components = self.prior
            mean = scores @ _onto_levels(components, levels.values).reshape(len(components), -1)
        misses = solved.reshape(count, layers, mean.shape[2]).transpose(1, 0, 2) - mean[:, terms:]
        surprises = np.linalg.inv(self.factor[terms:]) @ misses  # Each anchor's miss, given those before it.
        heights = (mean[:, :terms] + self.factor[:terms] @ surprises).reshape(layers, terms, *shape)
        scale = self._scale(levels.values, surprises[0].reshape(count, *shape))
        uncertainty = typical = None
        if scale is not None:
            near = np.abs(moneyness_nodes(SURFACE_GRID) - 1) < 0.5
            typical = float(np.sqrt(self.typical_variance * np.mean(scale[:, near] ** 2)))
        if self.covariance is not None:
            assert scale is not None
            uncertainty = Uncertainty(
                self.covariance, self.leftover, Surfaces.through(levels, SURFACE_GRID, scale[None, None])
            )
        return CellTable(self.polynomials, Surfaces.through(levels, SURFACE_GRID, heights), uncertainty, typical)

    def _scale(self, levels: Floats, surprises: Floats) -> Floats | None:
        """The size of the process at each (B, A/B), by maximum likelihood from the later anchors.

        The early ones mostly reveal the error that the whole region shares, which says little about what is left.
        """
        squares = list(surprises[(len(surprises) + 2) // 3 :] ** 2)
        if self.prior_scale is not None:
            squares.append(_onto_levels(self.prior_scale, levels) ** 2)
        return np.sqrt(np.mean(squares, axis=0)) if squares else None


def design(region: Region, size: Size, prior: Prior | None, layers: int) -> Design:
    """Choose a region's anchors. Without a `prior`, the table will rest on them alone."""
    fitted = region.cohorts(region.spread(6 * size.terms))
    polynomials = Polynomials.spanning(fitted.coordinates, size.terms)
    to_coefficients = polynomials.fit(fitted.coordinates)
    terms = len(to_coefficients)
    points, weights = region.candidates(max(96 if region.is_one_product else 512, 2 * size.anchors))
    candidates = region.cohorts(points)

    factor: Floats = np.zeros((terms, 0))
    chosen: Ints = np.zeros(0, dtype=int)
    covariance = None
    leftover = typical = 0.0
    if size.anchors or size.uncertainty:
        joint, noise = _joint_covariance(fitted, to_coefficients, candidates, prior)
        chosen, factor = _choose(joint, terms, weights, size.anchors, noise)
        joint -= factor @ factor.T
        variances = np.maximum(np.diag(joint)[terms:], 0)
        typical = float(weights @ variances)
        if size.uncertainty:
            covariance, basis = joint[:terms, :terms].copy(), polynomials.at(candidates.coordinates)
            leftover = max(typical - float(weights @ np.einsum("pi,ij,pj->p", basis, covariance, basis)), 0.0)
        factor = factor[np.concatenate([np.arange(terms), terms + chosen])]
    mean = None
    if prior is not None:
        scores = [prior.scores(fitted, layers, to_coefficients), prior.scores(candidates[chosen], layers)]
        mean = np.concatenate(scores, axis=1).astype(np.float32), prior.model.components
    anchors = [region.cohort(points, row) for row in chosen]
    prior_scale = None if prior is None else prior.model.error_scale
    return Design(anchors, polynomials, factor, covariance, leftover, typical, mean, prior_scale)


def _joint_covariance(
    fitted: Cohorts, to_coefficients: Floats, candidates: Cohorts, prior: Prior | None
) -> tuple[Floats, float]:
    """The covariance of the coefficients and the candidates' values before any anchor, and an anchor's noise."""

    def joint(kernel: Kernel, at_fitted: Floats, at_candidates: Floats, level: float = 0.0) -> Floats:
        everywhere = np.concatenate([at_fitted, at_candidates])
        matrix = kernel.between(everywhere, everywhere) + level
        for _ in range(2):
            matrix = np.concatenate([to_coefficients @ matrix[: len(fitted)], matrix[len(fitted) :]]).T
        return matrix

    tonight = joint(_TONIGHT, fitted.coordinates, candidates.coordinates, _TONIGHT_LEVEL)
    if prior is None:
        return tonight, _TONIGHT.noise
    kernel, inputs = prior.model.kernel, prior.model.inputs
    at_fitted, at_candidates = prior.features(fitted), prior.features(candidates)
    cross = np.concatenate([to_coefficients @ kernel.between(at_fitted, inputs), kernel.between(at_candidates, inputs)])
    explained = solve_triangular(prior.model.factor, cross.T, lower=True, check_finite=False)
    shipped = joint(kernel, at_fitted, at_candidates) - explained.T @ explained
    variance = float(np.diag(shipped)[len(to_coefficients) :].mean())
    return shipped + prior.unexplained * variance * tonight, _ANCHOR_NOISE * variance


def _choose(covariance: Floats, terms: int, weights: Floats, count: int, noise: float) -> tuple[Ints, Floats]:
    """Greedily, the candidates that most reduce the exposure-weighted variance; and the Cholesky columns so far."""
    remaining = covariance[terms:, terms:].copy()
    chosen, factor = np.zeros(count, dtype=int), np.zeros((len(covariance), count))
    for step in range(count):
        gains = weights @ remaining**2 / (np.maximum(np.diag(remaining), 0) + noise)
        gains[chosen[:step]] = -1
        chosen[step] = best = gains.argmax()
        column = covariance[:, terms + best] - factor[:, :step] @ factor[terms + best, :step]
        column[terms + chosen[:step]] = 0
        column[terms + best] = max(column[terms + best], 0) + noise
        factor[:, step] = column / np.sqrt(column[terms + best])
        remaining -= np.outer(factor[terms:, step], factor[terms:, step])
    return chosen, factor


def _onto_levels(surfaces: Floats, levels: Floats) -> Floats:
    """V/B at these levels, along rays, from V/B at the whole ones (..., whole levels, nodes)."""
    upper = np.ceil(levels).astype(int)
    share = ((levels - upper + 1) * upper / levels)[:, None].astype(np.float32)
    return share * surfaces[..., upper - 1, :] + (1 - share) * surfaces[..., np.maximum(upper - 2, 0), :]
