"""What a sample of errors says: the paper's four measures, and the error of a book's total."""

import numpy as np
from scipy.special import stdtrit

from engine.arrays import Floats, Ints
from valuation.auditing.sampling import Sample, exposure
from valuation.record import ErrorMeasures, Estimate

CONFIDENCE = 0.95
_OWN_SPREAD = 3
"""The random draws that a stratum needs to have its spread measured about its own mean."""


def error_measures(errors: Floats, reference: Floats, least: float) -> ErrorMeasures:
    """RMSE, RMSRE, MaxAE and MaxRE. The relative ones leave out references within `least` of zero."""
    sizeable = np.abs(reference) >= least
    relative = np.abs(errors[sizeable] / reference[sizeable])
    return ErrorMeasures(
        rmse=float(np.sqrt(np.mean(errors**2))),
        rmsre=float(np.sqrt(np.mean(relative**2))) if len(relative) else None,
        max_ae=float(np.abs(errors).max()),
        max_re=float(relative.max()) if len(relative) else None,
    )


def estimate_total(amounts: Floats, sample: Sample) -> float:
    """The book's total of what was measured on the sample (Horvitz and Thompson)."""
    return float(np.sum(amounts / sample.chance))


def estimate_with_interval(amounts: Floats, sample: Sample) -> Estimate | None:
    """The book's total with its confidence interval, or None if a single random draw shows no spread.

    Rows that were certain to be drawn add no sampling error. The interval is Student's, with Satterthwaite's degrees
    of freedom, stretched on the side to which the errors are skewed.
    """
    total, random = estimate_total(amounts, sample), sample.chance < 1
    if random.sum() == 1:
        return None
    sizes = exposure(sample.rows)[random]
    parts, groups = _deviations(amounts[random] / sizes, sizes, sample.chance[random], sample.stratum[random])
    variances = np.bincount(groups, parts**2)
    variance = variances.sum()
    if variance == 0:
        return Estimate(error=total, low=total, high=total)
    freedom = variance**2 / np.sum(variances**2 / (np.bincount(groups) - 1))
    quantile = stdtrit(freedom, (1 + CONFIDENCE) / 2)
    # The first term of the Cornish-Fisher expansion of a studentised mean.
    stretch = np.sum(parts**3) / variance**1.5 * (2 * quantile**2 + 1) / 6
    below, above = np.sqrt(variance) * (quantile + np.maximum([-stretch, stretch], 0))
    return Estimate(error=total, low=float(total - below), high=float(total + above))


def _deviations(ratios: Floats, sizes: Floats, chance: Floats, strata: Ints) -> tuple[Floats, Ints]:
    """Each draw's part of the standard error (Rosén's estimator), and the group about whose mean it is taken."""
    counts = np.bincount(strata)
    groups = np.where(counts[strata] >= _OWN_SPREAD, strata, -1)  # Thinly sampled strata are pooled.
    if (groups == -1).sum() == 1:
        groups[groups == -1] = counts.argmax()
    groups = np.unique(groups, return_inverse=True)[1]
    members = np.bincount(groups)[groups]
    means = np.bincount(groups, (1 - chance) * ratios) / np.bincount(groups, 1 - chance)
    return np.sqrt((1 - chance) * members / (members - 1)) * sizes / chance * (ratios - means[groups]), groups
