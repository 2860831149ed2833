"""What a backtest gives back."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Backtest:
    """The insurer's result, discounted to today, when it starts with the liability as its reserve."""

    results: pd.DataFrame
    """One row for each path, and one column for each strategy, in the book's currency."""
    premium: float
    notes: list[str]

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each strategy."""
        results = self.results
        return pd.DataFrame(
            {
                "mean": results.mean(),
                "standard_error": results.sem(),
                "deviation": results.std(),
                "worst_1_percent": results.quantile(0.01),
                "variance_removed": 1 - results.var() / (results["unhedged"].var() or 1.0),
            }
        ).rename_axis("strategy")
