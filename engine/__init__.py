"""The contract, the market and the solvers that value one in the other."""

from engine import fingerprint  # noqa: F401  (It must read the source before any of it is loaded.)

__all__: list[str] = []
