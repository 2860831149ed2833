"""How far each row's account moves with its index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from portfolio.columns import BLANK_GROUP


@dataclass(frozen=True)
class Betas:
    """The betas of named funds, and that of all others. None stands for each row's own equity share."""

    by_fund: Mapping[str, float | None] = field(default_factory=dict)
    otherwise: float | None = None

    def of(self, batch: pa.RecordBatch) -> Floats:
        if not self.by_fund:
            return equity_shares(batch) if self.otherwise is None else np.full(len(batch), self.otherwise)
        places, funds = funds_of(batch)
        given = np.array([self.by_fund.get(fund, self.otherwise) for fund in funds], dtype=float)[places]
        return np.where(np.isnan(given), equity_shares(batch), given)


@dataclass(frozen=True)
class FundIndices:
    """What a hedge file says of the funds."""

    by_fund: Mapping[str, str] = field(default_factory=dict)
    otherwise: str | None = None
    betas: Betas = field(default_factory=Betas)

    def index_of(self, fund: str) -> str | None:
        return self.by_fund.get(fund, self.otherwise)


def account_factors(moves: Sequence[float], betas: Floats) -> Floats:
    """Return the factor on each account after each move of the indices, shape (moves, rows)."""
    return np.maximum(1 + np.outer(moves, betas), 0)


def funds_of(batch: pa.RecordBatch) -> tuple[Ints, list[str]]:
    """Each row's fund, as a place among the names. Rows without one are in `BLANK_GROUP`, which may be named twice."""
    if "fund" not in batch.schema.names:
        return np.zeros(len(batch), dtype=np.int32), [BLANK_GROUP]
    funds = pc.dictionary_encode(batch.column("fund"), null_encoding="encode")
    names = [BLANK_GROUP if fund in (None, "") else str(fund) for fund in funds.dictionary.to_pylist()]
    return funds.indices.to_numpy(), names


def equity_shares(batch: pa.RecordBatch) -> Floats:
    """The share that each row is valued with."""
    return batch.column("equity_share").to_numpy() if "equity_share" in batch.schema.names else np.ones(len(batch))
