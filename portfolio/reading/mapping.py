"""The mapping file, which renames a source's columns and supplies what it lacks."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from engine.contracts.mortality import SEXES
from engine.errors import InputError
from portfolio.reading.toml_file import known_keys, read_toml


@dataclass(frozen=True)
class Mapping:
    name: str = "the mapping"
    columns: dict[str, str] = field(default_factory=dict)
    """The source's header for each column of the book."""
    constants: dict[str, Any] = field(default_factory=dict)
    sex: dict[str, str] = field(default_factory=dict)
    """M or F for each of the source's own codes, in lower case."""


def read_mapping(path: str | Path | None) -> Mapping:
    if path is None:
        return Mapping()
    sections = known_keys(read_toml(path), str(path), [], ["columns", "constants", "sex"])
    for section, table in sections.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {section} must be a section. Write [{section}] on a line of its own.")
        for key, value in table.items():
            if isinstance(value, dict | list) or (section != "constants" and not isinstance(value, str)):
                wanted = "one value" if section == "constants" else "text in quotes"
                raise InputError(f"{path}: {section}.{key} is {value!r}, but must be {wanted}.")
    sex = {code.strip().lower(): meaning.strip().upper() for code, meaning in sections.get("sex", {}).items()}
    for code, meaning in sex.items():
        if meaning not in SEXES:
            raise InputError(f'{path}: sex.{code} is "{meaning}", but must be "M" or "F".')
    return Mapping(str(path), sections.get("columns", {}), sections.get("constants", {}), sex)
