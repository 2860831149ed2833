"""`python -m valuation` is the `gmwb` command."""

from valuation.cli import main

main()
