"""The flags that say how to read a book."""

import click

from portfolio.reading.options import BATCH_ROWS, DATE_ORDERS, DECIMAL_MARKS, DEFAULT_TABLE, RATE_UNITS
from valuation.cli.shared import Command, options


def read_options(command: Command) -> Command:
    """Adds one keyword argument for each field of `ReadOptions`."""
    units = click.Choice(list(RATE_UNITS), case_sensitive=False)
    return options(
        click.option("--table", metavar="NAME", help=f"The book's table or view.  [default: {DEFAULT_TABLE}]"),
        click.option("--query", metavar="SQL", help="A SELECT that gives the book, in place of a table."),
        click.option("--sheet", metavar="NAME", help="The book's sheet in a workbook."),
        click.option("--as-of", metavar="DAY", help="The date of the book's amounts.  [default: the valuation date]"),
        click.option("--encoding", metavar="NAME", help="Of a CSV book, such as cp1252.  [default: detected]"),
        click.option("--separator", metavar="CHAR", help="Of a CSV book, such as ';' or tab.  [default: detected]"),
        click.option("--decimal", type=click.Choice(DECIMAL_MARKS), help="The decimal mark.  [default: detected]"),
        click.option(
            "--date-order",
            type=click.Choice(DATE_ORDERS, case_sensitive=False),
            help="How to read 03/04/2021.  [default: detected]",
        ),
        click.option("--date-origin", metavar="DAY", help="Of day numbers: 1900, 1904, 1960 (SAS), 1970 or a date."),
        click.option("--time-zone", metavar="NAME", help="The dates' own, if they were exported as UTC timestamps."),
        click.option("--fee-unit", type=units, help="The unit of a bare fee such as 1.5.  [default: fraction]"),
        click.option("--penalty-unit", type=units, help="The unit of a bare penalty.  [default: fraction]"),
        click.option("--equity-share-unit", type=units, help="The unit of a bare equity share.  [default: fraction]"),
        click.option("--mapping", metavar="FILE", help="A TOML file that renames columns and supplies constants."),
        click.option("--skip-invalid", is_flag=True, help="Set bad rows aside, with reasons, instead of stopping."),
        click.option(
            "--batch-rows",
            type=click.IntRange(min=1),
            default=BATCH_ROWS,
            show_default=True,
            metavar="N",
            help="Rows worked on at a time.",
        ),
    )(command)
