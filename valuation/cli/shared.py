"""Options that several commands take."""

from collections.abc import Callable
from typing import Any, TypeVar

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


def products_option(command: Command) -> Command:
    text = "A TOML file of the contracts' terms.  [default: the plain GMWB]"
    return click.option("--products", metavar="FILE", help=text)(command)


def basis_options(command: Command) -> Command:
    """Adds `market`, `mortality` and `models`."""
    return options(
        click.option("--market", required=True, metavar="FILE", help="A TOML file, or the URL of a gmwb database."),
        click.option("--mortality", metavar="FILE", help="A table with age, male and female.  [default: DAV 2004 R]"),
        click.option("--models", metavar="PATH", help="Models from `gmwb train`, in place of the shipped ones."),
    )(command)


DATE = click.DateTime(["%Y-%m-%d"])
