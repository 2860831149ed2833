"""The trade: the futures and swaps that offset a book's exposures, and the hedge file that describes them.

The insurer owes the liability, so a hedge must gain what the liability gains. A liability whose dollar Delta is
negative grows as the funds fall, and so does a short futures position: the target is the same exposure, with the same
sign. One whose rho is negative grows as rates fall, and so does a receiver swap: the target DV01 is −rho.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError, require_between
from portfolio.columns import BLANK_GROUP
from portfolio.reading.names import closest, listed
from portfolio.reading.toml_file import known_keys, number, read_toml
from valuation.record import TABLES

ANY_FUND = "*"
"""In a hedge file: every fund that is not named, and the rows that have none."""

_NEARLY = 0.85
_Entry = TypeVar("_Entry", "Fund", "Future", "Swap")


@dataclass(frozen=True)
class Fund:
    """A fund moves by `beta` times the move of its index."""

    index: str
    beta: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.index, str):
            raise InputError(f'index is {self.index!r}, but must be a name in quotes, such as "SPX".')
        require_between("beta", self.beta, -10, 10, "Give it as a fraction: 0.6 for 60%.")


@dataclass(frozen=True)
class Future:
    """An index's future: its price in points, the book's currency per point, and the contracts held (short: < 0)."""

    price: float
    multiplier: float
    held: int = 0

    def __post_init__(self) -> None:
        require_between("price", self.price, 1e-6, 1e9)
        require_between("multiplier", self.multiplier, 1e-6, 1e9)
        require_between("held", self.held, -1e12, 1e12)
        if self.held != int(self.held):
            raise InputError(f"held is {self.held:g}, but must be a whole number of contracts.")
        object.__setattr__(self, "held", int(self.held))


@dataclass(frozen=True)
class Swap:
    """Swaps held: their years to maturity, and their gain when rates fall by 1 bp (a receiver's is positive)."""

    tenor: float
    dv01: float

    def __post_init__(self) -> None:
        require_between("tenor", self.tenor, 1e-3, 200, "Tenors are in years.")
        require_between("dv01", self.dv01, -1e15, 1e15)


@dataclass(frozen=True)
class Instruments:
    """What the book is hedged with, and the positions held."""

    funds: Mapping[str, Fund]
    futures: Mapping[str, Future]
    swaps: tuple[Swap, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "funds", MappingProxyType(dict(self.funds)))
        object.__setattr__(self, "futures", MappingProxyType(dict(self.futures)))
        object.__setattr__(self, "swaps", tuple(self.swaps))
        if not self.funds:
            raise InputError(f'No fund has an index. Add a table such as [funds."{ANY_FUND}"] with index = "SPX".')
        for name, fund in self.funds.items():
            if fund.index not in self.futures:
                raise InputError(
                    f"The fund {name!r} follows the index {fund.index!r}, which has no future."
                    f"{_guess(fund.index, self.futures)} "
                    f"Add [futures.{_toml(fund.index)}] with its price and multiplier."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        # Tasks sent to other processes may hold instruments, and the read-only mappings cannot be copied.
        return type(self), (dict(self.funds), dict(self.futures), self.swaps)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "The hedge instruments") -> "Instruments":
        """From the content of a hedge file. Errors name `source`."""
        try:
            top = known_keys(data, "the hedge", ["funds", "futures"], ["swaps"])
            funds, futures, swaps = top["funds"], top["futures"], top.get("swaps", [])
            if not isinstance(funds, Mapping) or not isinstance(futures, Mapping):
                raise InputError("funds and futures must be tables. Start each with [funds.NAME] or [futures.INDEX].")
            if not isinstance(swaps, list | tuple):
                raise InputError("swaps must be a list. Start each one with [[swaps]], in double brackets.")
            return cls(
                {str(name): _entry(Fund, entry, f"[funds.{name}]") for name, entry in funds.items()},
                {str(name): _entry(Future, entry, f"[futures.{name}]") for name, entry in futures.items()},
                tuple(_entry(Swap, entry, f"swap {place}") for place, entry in enumerate(swaps, 1)),
            )
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        return {
            "funds": {name: asdict(fund) for name, fund in self.funds.items()},
            "futures": {name: asdict(future) for name, future in self.futures.items()},
            "swaps": [asdict(swap) for swap in self.swaps],
        }

    def to_toml(self) -> str:
        """The text of a hedge file."""
        data = self.to_dict()
        tables = [
            (f"[{kind}.{_toml(name)}]", entry) for kind in ("funds", "futures") for name, entry in data[kind].items()
        ]
        tables += [("[[swaps]]", entry) for entry in data["swaps"]]
        return "\n".join(
            f"{header}\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in entry.items())
            for header, entry in tables
        )

    def fund(self, name: str | None) -> Fund:
        """The index and beta of one of the book's funds. None stands for the rows that have no fund."""
        self.check_funds([name])
        return self.funds.get(_group(name)) or self.funds[ANY_FUND]

    def check_funds(self, funds: Iterable[str | None]) -> None:
        """Refuse a book in which any fund has no index."""
        if ANY_FUND in self.funds:
            return
        missing = sorted({_group(name) for name in funds} - self.funds.keys())
        if missing == [BLANK_GROUP]:
            raise InputError(
                "The book has no fund column, or rows without a fund, and the hedge instruments give those no index. "
                f'Add [funds."{ANY_FUND}"] with an index and a beta.'
            )
        if missing:
            raise InputError(
                f"The hedge instruments give no index for the book's fund{'s' if len(missing) > 1 else ''} "
                f"{listed(missing)}.{_guess(missing[0], self.funds)} "
                f'Add [funds.{_toml(missing[0])}] with an index and a beta, or [funds."{ANY_FUND}"] for all others.'
            )

    def doubts(self, funds: Iterable[str]) -> list[str]:
        """Warnings for the book's funds that fall to `ANY_FUND` although an unused entry has nearly their name."""
        in_book = set(funds)
        unused = sorted(self.funds.keys() - in_book - {ANY_FUND})
        guesses = {name: closest(name, unused, _NEARLY) for name in sorted(in_book - self.funds.keys())}
        return [
            f'The fund {name!r} is hedged as "{ANY_FUND}", and no policy uses the hedge file\'s {guess!r}. '
            "If they are the same fund, correct the name."
            for name, guess in guesses.items()
            if guess and self.funds[guess] != self.fund(name)
        ]


def read_instruments(path: str | Path) -> Instruments:
    """Read a hedge file."""
    return Instruments.from_dict(read_toml(path), str(path))


def sample_instruments() -> Instruments:
    """Instruments for the synthetic book, with made-up prices and nothing held yet."""
    return Instruments(
        funds={"us_equity": Fund("SPX", 1.0), "europe_equity": Fund("SX5E", 1.0), "balanced": Fund("SPX", 0.6)},
        futures={"SPX": Future(6000.0, 50.0), "SX5E": Future(5000.0, 10.0)},
    )


def fund_exposures(exposures: pa.Table) -> dict[str, float]:
    """The dollar Delta of each fund. A book without funds has the one group `BLANK_GROUP`."""
    funds = exposures.filter(pc.equal(exposures["dimension"], "fund"))
    if len(funds):
        # Added up, because a fund that is really named like the blank group has a row of its own.
        sums: defaultdict[str, float] = defaultdict(float)
        for row in funds.select(["group", "dollar_delta"]).to_pylist():
            sums[row["group"]] += row["dollar_delta"]
        return dict(sums)
    total = exposures.slice(0, 1).to_pylist()
    return {BLANK_GROUP: total[0]["dollar_delta"]} if total and total[0]["policies"] else {}


def futures_trades(exposures: pa.Table, instruments: Instruments) -> pa.Table:
    """`TABLES["trades"]`. A position in an index to which nothing is exposed is closed."""
    by_fund = fund_exposures(exposures)
    instruments.check_funds(by_fund)
    by_index = dict.fromkeys(instruments.futures, 0.0)
    for name, dollar_delta in by_fund.items():
        fund = instruments.fund(name)
        by_index[fund.index] += fund.beta * dollar_delta

    rows = []
    for index, future in instruments.futures.items():
        exposure, size = by_index[index], future.price * future.multiplier
        target = float(np.rint(exposure / size)) + 0.0  # Not −0.
        trade = {"target": target, "order": target - future.held, "residual": exposure - target * size}
        rows.append({"index": index, "exposure": exposure, **asdict(future), **trade})
    return pa.Table.from_pylist(rows, TABLES["trades"])


def swap_trades(key_rates: pa.Table, instruments: Instruments | None) -> pa.Table:
    """`TABLES["swaps"]`. Without instruments the positions are unknown, and so are the orders.

    A swap held between two key rates is shared between them linearly. One outside them goes to the nearest.
    """
    tenors, rho = (key_rates[name].to_numpy() for name in ("tenor", "rho"))
    held = np.zeros(len(rho))
    for swap in instruments.swaps if instruments else ():
        shares = [1.0] if len(rho) == 1 else [np.interp(swap.tenor, tenors, unit) for unit in np.eye(len(rho))]
        held += swap.dv01 * np.array(shares)
    target, unknown = 0.0 - rho, np.full(len(rho), instruments is None)
    positions = [pa.array(dv01, mask=unknown) for dv01 in (held, target - held)]
    found = [key_rates["tenor"], key_rates["rho"], target, *positions]
    return pa.table([*found, *[[None] * len(key_rates)] * 4], schema=TABLES["swaps"])


def hedge_gain(trades: pa.Table, swaps: pa.Table, equity: float, rates_bp: float) -> float:
    """The target hedge's gain when every index moves by the fraction `equity` and all rates by `rates_bp`.

    The swaps count by their DV01 alone, without convexity.
    """
    notional = math.fsum(row["target"] * row["price"] * row["multiplier"] for row in trades.to_pylist())
    return notional * equity - math.fsum(swaps["target_dv01"].to_pylist()) * rates_bp + 0.0


def _group(fund: str | None) -> str:
    return BLANK_GROUP if fund is None else str(fund)


def _entry(kind: type[_Entry], given: Any, where: str) -> _Entry:
    """Unknown keys are refused: a misspelt `held` would otherwise order the whole hedge a second time."""
    if isinstance(given, Mapping) and any(isinstance(value, Mapping) for value in given.values()):
        raise InputError(f'{where} holds another table. Put a name that has a dot in quotes, as in [funds."U.S."].')
    required = [field.name for field in fields(kind) if field.default is MISSING]
    values = known_keys(given, where, required, [field.name for field in fields(kind) if field.name not in required])
    try:
        values |= {key: _number(value, key) for key, value in values.items() if key != "index"}
        return kind(**values)
    except InputError as error:
        raise InputError(f"in {where}, {error}") from None


def _number(value: Any, name: str) -> float:
    return number(value.item() if isinstance(value, np.generic) else value, name)


def _guess(name: str, known: Iterable[str]) -> str:
    guess = closest(name, known)
    return f" Did you mean {guess!r}?" if guess else ""


def _toml(value: str | float) -> str:
    """JSON's strings and numbers are TOML's too, but for the delete character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
