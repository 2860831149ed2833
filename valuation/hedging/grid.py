"""The trading grid: the futures order after each move of an index, from revaluing every row at its moved account."""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from portfolio.betas import funds_of
from portfolio.valuing.revaluation import Revaluer
from valuation.hedging.futures import hedged_dollar_delta
from valuation.hedging.instruments import Instruments
from valuation.record import TABLES

MOVES = tuple(percent / 100 for percent in range(-10, 11))
_ROWS_A_BATCH = 1 << 16

Moved = Iterable[tuple[pa.RecordBatch, Mapping[str, Floats]]]
"""Each batch, with its results at `MOVES`: shape (moves, rows)."""


def at_every_move(book: Revaluer, instruments: Instruments) -> Moved:
    batches = (batch.slice(at, _ROWS_A_BATCH) for batch in book.batches() for at in range(0, len(batch), _ROWS_A_BATCH))
    return book.valuer.at_moves(batches, MOVES, instruments.betas)


def trading_grid(moved: Moved, instruments: Instruments) -> pa.Table:
    """A row follows one index, so all the indices can move at once and each still gets a grid of its own."""
    indices = list(instruments.futures)
    exposures = np.zeros((len(MOVES), len(indices)))
    for batch, results in moved:
        places, funds = funds_of(batch)
        followed = np.array([indices.index(instruments.fund(fund).index) for fund in funds], dtype=int)[places]
        amounts = instruments.betas.of(batch) * hedged_dollar_delta(results, instruments.fee_share)
        exposures += [np.bincount(followed, at_move, len(indices)) for at_move in amounts]
    rows = []
    for (index, future), by_move in zip(instruments.futures.items(), exposures.T.tolist(), strict=True):
        for move, exposure in zip(MOVES, by_move, strict=True):
            price = future.price + future.price * move
            target = future.contracts(exposure, price)
            rows.append((index, move, price, exposure, target, future.order(target)))
    return pa.table(list(zip(*rows, strict=True)), schema=TABLES["trading_grid"])
