"""Options that several commands take."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator, shown in the order given."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def worker_options(command: Command) -> Command:
    """Adds `jobs` and `scheduler`."""
    jobs = click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Cores to use.  [default: all]")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster.")
    return jobs(scheduler(command))


def book_option(command: Command) -> Command:
    text = "Parquet (a file or a folder), CSV, Excel or a database URL."
    return click.option("--book", required=True, metavar="SOURCE", help=text)(command)


def strict_option(command: Command) -> Command:
    text = "Stop at any warning, with exit status 4, and store nothing."
    return click.option("--strict", is_flag=True, help=text)(command)


def products_option(command: Command) -> Command:
    text = (
        "The contracts' terms: a TOML file or a gmwb database.  [default: those in the book's database, or else none]"
    )
    return click.option("--products", metavar="FILE", help=text)(command)


def prices_option(command: Command) -> Command:
    text = "Levels of the funds or indices by date, to roll an older book forward: a file, or a gmwb database's URL."
    return click.option("--prices", metavar="FILE", help=text)(command)


def mortality_options(command: Command) -> Command:
    """Adds `mortality`: a function that reads the files, so that a batch worker sees them as they are at each run."""

    @wraps(command)
    def joined(**given: Any) -> Any:
        flags = {name: given.pop(name) for name in ("files", "improvement", "base_year", "multiplier")}
        flags = {name: value for name, value in flags.items() if value not in (None, ())}
        return command(mortality=partial(_read_mortality, **flags) if flags else None, **given)

    table = "A table: age, male and female, or as published. Twice for a file for each sex.  [default: DAV 2004 R]"
    scale = "A scale of mortality improvement, given like the table, or one rate a year, such as 1%."
    return options(
        click.option("--mortality", "files", multiple=True, metavar="FILE", help=table),
        click.option("--improvement", multiple=True, metavar="FILE", help=scale),
        click.option("--base-year", type=int, metavar="YEAR", help="Of the table's rates, from which they improve."),
        click.option(
            "--mortality-multiplier", "multiplier", metavar="X", help="Scales the rates of death: 0.9 or 90%."
        ),
    )(cast(Command, joined))


def _read_mortality(**flags: Any) -> Any:
    from portfolio.basis.mortality.files import read_mortality

    table = read_mortality(**flags)
    for note in table.notes:
        click.echo(f"Note: {note}", err=True)
    return table


def basis_options(command: Command) -> Command:
    """Adds `market`, `mortality` and `models`."""
    return options(
        click.option("--market", required=True, metavar="FILE", help="A TOML file, or the URL of a gmwb database."),
        mortality_options,
        click.option("--models", metavar="PATH", help="Models from `gmwb train`, in place of the shipped ones."),
    )(command)


DATE = click.DateTime(["%Y-%m-%d"])
