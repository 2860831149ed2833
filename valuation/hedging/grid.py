"""The trading grid: the futures order after each move of an index, from revaluing every row at its moved account."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from valuation.hedging.instruments import Instruments
from valuation.record import TABLES

MOVES = tuple(percent / 100 for percent in range(-10, 11))


def trading_grid(by_fund: Mapping[str, Floats], instruments: Instruments) -> pa.Table:
    """From each fund's exposure at `MOVES`. A fund follows one index, so all the indices can move at once."""
    exposures = {index: np.zeros(len(MOVES)) for index in instruments.futures}
    for fund, by_move in by_fund.items():
        exposures[instruments.fund(fund).index] += by_move
    rows = []
    for index, future in instruments.futures.items():
        for move, exposure in zip(MOVES, exposures[index].tolist(), strict=True):
            price = future.price + future.price * move
            target = future.contracts(exposure, price)
            rows.append((index, move, price, exposure, target, future.order(target)))
    return pa.table(list(zip(*rows, strict=True)), schema=TABLES["trading_grid"])
