"""The contract, the market and the solvers that value one in the other."""

__all__: list[str] = []
