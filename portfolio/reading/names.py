"""Names of columns and keys, however they are typed."""

import difflib
import re
import unicodedata
from collections.abc import Iterable


def plain_name(name: str) -> str:
    """`Account Value`, `ACCOUNT-VALUE` and ` account_value ` all give `account_value`."""
    if name.isascii():
        return "_".join(re.findall("[a-z0-9]+", name.lower().replace("%", " pct ")))
    visible = "".join(char for char in unicodedata.normalize("NFKC", name) if unicodedata.category(char) != "Cf")
    letters = (char if unicodedata.category(char)[0] in "LMN" else " " for char in visible.replace("%", " pct "))
    return "_".join("".join(letters).lower().split())


def name_key(name: str) -> str:
    """What names are matched by: `AccountValue` and `account_value` have the same key."""
    return plain_name(name).replace("_", "")


def closest(name: str, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The known name of which `name` may be a misspelling."""
    keys = {name_key(candidate): candidate for candidate in known}
    matches = difflib.get_close_matches(name_key(name), keys, n=1, cutoff=cutoff)
    return keys[matches[0]] if matches else None


def listed(names: Iterable[str], most: int = 25) -> str:
    """Names for a message, cut short where they are many or long."""
    shown = [re.sub(r"(?s)(.{40}).+", r"\1…", repr(name)[1:-1]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
