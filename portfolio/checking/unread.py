"""The columns that are only carried along: does the name of one, or do its values, suggest that it matters?"""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from engine.arrays import Bools
from portfolio.reading.headers import Layout
from portfolio.reading.names import listed, uncovered, words
from portfolio.reading.values.labels import as_labels, distinct_labels
from portfolio.reading.values.spelled_dates import date_readings

_MOST_VALUES = 1_000
_MOST_CODES = 50
"""A column with more different values is free text, in which a telling word is no code."""
_STALE_DAYS = 7


@dataclass(frozen=True)
class Cue:
    """Patterns are for names and values as `words` spells them. A name counts unless every value is `harmless`."""

    what: str
    remedy: str
    name: str
    harmless: str
    values: str = "(?!)"
    """Counts, under any name, if it matches the column's sorted values joined by `|`, with one at each end."""
    unless: str = "(?!)"
    """Names that are something else."""


_NOTHING = r"0( 0+)*( pct)?|n|no|false|f|none|null|na|n a|nan|"
_LIVE = r"a|act|active|aktiv|if|in ?force.*|live|open|current|issued|1|y|yes|true|paid ?up|(premium )?paying|null|"
_ENDED = (
    r"surr(ender(ed)?)?|lapsed?|terminated|termination|cancell?ed|cancellation|dead|death|died|deceased|closed|"
    r"deleted|expired|inactive|not taken|annuiti[sz]ed|matured|claim(ed)?|storn\w+|gekündigt|verstorben"
)
_END = rf"end|exit|term|cancel|close|expiry|expiration|cease|cessation|maturity|mat|{_ENDED}"
_RIDERS = r"gmab|gmdb|glwb|lifetime|for life|ratchet|step ?up|roll ?up"
_KEEP = "Every row was valued as in force. Select the rows with [keep] in a --mapping file"
_PRODUCTS = "Describe the contract with --products"

_CUES = (
    Cue(
        "a status",
        _KEEP,
        r"\w*status\w*|(pol|policy|cntr|contract)?(stat|sts)|(pol|policy|contract) state|in ?force|active|"
        r"(termination|exit|term|end) (reason|code|cause)|decrement",
        _LIVE,
        rf"\|((full|fully) )?({_ENDED})( claim| paid| pending)?\||\|if\|.|^\|a(\|[dlst])*\|[dst]\|$",
        r"marital|smok\w+|tax|employment|residen\w+|qualified|kyc|agent|broker|pols|policies|count|amount|date|dt",
    ),
    Cue("a status", _KEEP, rf"^(is |has )?({_ENDED})( flag| flg| ind| indicator| yn)?$", _NOTHING),
    Cue(
        "an end date",
        "Every row was valued to its term. In a --mapping file, take it as maturity_date, or [keep] its blank rows",
        rf"({_END}) ?(date|dt|on)|(date|dt) (of )?({_END})|dod|valid (to|until)",
        rf"{_NOTHING}|.*9999.*|1900 01 01|0001 01 01",
        r"\|(19|20)\d\d \d\d \d\d\|9999 12 31\|",
        r"(month|quarter|year|period) end",
    ),
    Cue(
        "a fee or a charge",
        "No result allows for it. Add it to fee with a list under [columns] in a --mapping file, or use --products",
        r"\w*fees?|\w*charges?|chg|m ?e|m and e|expenses?|ter|mer|amc|ocf|cost|load|spread|bps?",
        _NOTHING,
        r"^(?=.*[1-9])(\|(0|0 0[0-2]\d*|[0-2]( \d+)? pct|\d+ bps?))+\|$",
        r"paid|ytd|itd|collected|cent(er|re)|basis|date|dt|time\w*|id|commission|tax|return|yield|interest|discount|"
        r"mortality|qx?|score|growth",
    ),
    Cue(
        "a count of policies",
        "Each row was valued as one policy. Take it as policy_count under [columns] in a --mapping file",
        r"^(n|nb|num|nop)$|(pol|policy|contract|mp)?(count|cnt)|qty|quantity|anzahl|"
        r"\w*pols\w*|policies|contracts|lives|weight(ing)?|wg?t|scal(e|ing|ar)|multiplier|(n|nb|num|no of) pol\w*",
        r"1( 0+)?",
        unless="funds?|equity|bond|risk|withdrawals?|transactions?|payments?|beneficiar(y|ies)",
    ),
    Cue(
        "a term of the contract",
        f"No result allows for it. {_PRODUCTS}",
        r"ratchet|step ?up|roll ?up|reset|bonus|death benefit|(withdrawal|wd|payout|lapse) (rate|pct|freq\w*)",
        _NOTHING,
    ),
)
_RIDER = Cue(
    "a rider",
    f"Every row was valued as the plain GMWB. {_PRODUCTS}",
    rf"riders?|(benefit|guarantee) (type|code|option)|{_RIDERS}",
    rf"{_NOTHING}|gmwb|wb|withdrawal",
    rf"\b({_RIDERS})\b|\|accumulation\|",
    r"fund|date|dt",
)
_AS_OF = r"(valuation|val|extract|snapshot|report|reporting) (date|dt)|as ?of( date| dt)?"


class CarriedColumns:
    """Reads the labels, and keeps those of the rows in force for each column that has few."""

    def __init__(self, layout: Layout, has_products: bool, is_dated: bool) -> None:
        self._layout, self._has_products, self._is_dated = layout, has_products, is_dated
        self.seen: dict[str, set[str]] = {column: set() for column in layout.carried}

    def read(self, cells: pa.Array, column: str, in_force: Bools) -> pa.Array:
        if len(self.seen[column]) >= _MOST_VALUES:
            return as_labels(cells)
        labels, indices = distinct_labels(cells)
        if len(labels) > _MOST_VALUES or not self.seen[column].issuperset(labels.drop_null().to_pylist()):
            used = np.bincount(indices[in_force], minlength=len(labels)) > 0
            self.seen[column].update(labels.filter(used).drop_null()[:_MOST_VALUES].to_pylist())
        return labels.take(indices)

    def doubts(self, today: dt.date, currency_signs: set[str]) -> Iterator[tuple[str, str]]:
        """Each with the column that it is about."""
        codes = {code.upper() for column in ("currency", "ccy") for code in self.seen.get(column, ())}
        for currencies in (codes, currency_signs):
            if len(currencies) > 1:
                mixed = f"The book has amounts in {listed(sorted(currencies))}, which were added up as one currency."
                yield "currency", f"{mixed} Value each currency on its own, in its own market."
        for column, values in self.seen.items():
            if column in ("product", "fund") and (twins := _spelt_twice(values)):
                yield column, f"{column} has both {twins[0]!r} and {twins[1]!r}, which count as two. Spell them alike."
            header = self._layout.header(column)
            if column not in self._layout.explained and (doubt := self._doubt(header, sorted(values), today)):
                yield column, f"The column {header} {doubt}."

    def _doubt(self, header: str, values: list[str], today: dt.date) -> str | None:
        name, spelt = words(header), sorted({words(value[:100]) for value in values})
        codes = spelt if len(spelt) <= _MOST_CODES else []
        where, holds = "in a --mapping file", f"(it holds {listed(values, 4)})"

        def all_are(pattern: str) -> bool:
            return all(re.fullmatch(pattern, value) for value in spelt)

        feature = None if all_are(rf"{_NOTHING}|single( \w+)?") else uncovered(header)
        if feature := feature or next(filter(None, map(uncovered, codes)), None):
            return f"{holds} suggests {feature}, which gmwb does not cover. Leave such rows out with [keep] {where}"
        if name in ("product", "benefit") and self._has_products:
            return None
        if column := self._layout.lookalike(header, self._has_products):
            return (
                f"looks like {column}, which the book lacks, but was not used as such. "
                f'If it is, rename it, or put {column} = "{header}" under [columns] {where}'
            )
        if (column := self._layout.sibling(header)) and not all_are(_NOTHING):
            return f"is named like those that add up to {column}, but is not among them. List it with them {where}"
        if name == "extract account value":
            return "marks a run's results. Their amounts were rolled already, so as_of must be that run's date"
        if re.fullmatch(_AS_OF, name) and not self._is_dated:
            days = [day for value in values for day in date_readings(value, today.year).values()]
            is_stale = days and min(abs((day - today).days) for day in days) > _STALE_DAYS
            return (
                f"{holds} is far from the valuation date, {today}. If the extract is that stale, roll it forward "
                "with --as-of and --prices"
                if is_stale
                else None
            )
        for cue in _CUES if self._has_products else (*_CUES, _RIDER):
            by_name = re.search(rf"\b({cue.name})\b", name) and not all_are(cue.harmless)
            by_values = re.search(cue.values, f"|{'|'.join(codes)}|")
            if (by_name or by_values) and not re.search(rf"\b({cue.unless})\b", name):
                return f"{holds} is not read, but suggests {cue.what}. {cue.remedy}"
        return None


def _spelt_twice(labels: set[str]) -> tuple[str, str] | None:
    first: dict[str, str] = {}
    for label in sorted(labels):
        other = first.setdefault(" ".join(unicodedata.normalize("NFKC", label).lower().split()).rstrip("."), label)
        if other != label:
            return other, label
    return None
