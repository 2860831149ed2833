"""The products of a book, by the values of its `product` column."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from engine.contracts.product import PLAIN, Product
from engine.errors import InputError

ANY = "*"
"""The name of the product for every row whose own is not listed."""


@dataclass(frozen=True)
class Catalogue:
    """Empty, and so false, where no products were given: every row is then the plain contract."""

    products: Mapping[str, Product] = field(default_factory=dict)
    source: str = field(default="none", compare=False)

    def __bool__(self) -> bool:
        return bool(self.products)

    def get(self, name: str | None) -> Product | None:
        """The product of a row with this label, or None if it has none."""
        return self.products.get(name or "", self.products.get(ANY)) if self.products else PLAIN

    @cached_property
    def listed(self) -> tuple[Product, ...]:
        """In the order of their names; or the plain contract alone."""
        return tuple(product for _, product in sorted(self.products.items())) or (PLAIN,)

    def number(self, name: str | None) -> int:
        """The position in `listed` of the product of a row with this label."""
        if (found := self._numbers.get(name or "", self._numbers.get(ANY))) is None:
            raise InputError(f"A policy is of the product {name!r}, which {self.source} lacks. Add it there.")
        return found

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(sorted(self.products))} or {ANY: 0}

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """As JSON holds it, with every default spelled out so that a stored run never depends on one."""
        tables = {name: asdict(product) for name, product in sorted(self.products.items())}
        for table in tables.values():
            del table["name"]
        plain: dict[str, dict[str, Any]] = json.loads(json.dumps(tables))
        return plain

    @classmethod
    def from_dict(cls, tables: Mapping[str, Mapping[str, Any]] | None, source: str) -> "Catalogue":
        return cls({name: Product(**table, name=name) for name, table in (tables or {}).items()}, source)

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.to_dict(), sort_keys=True).encode()).hexdigest()
