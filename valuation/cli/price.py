"""`gmwb price` and `gmwb fair-fee`."""

import datetime as dt
import json
from dataclasses import asdict
from typing import Any

import click

from valuation.cli.shared import DATE, Command, basis_options, options

_LINES = (
    ("value", "Value", ",.4f"),
    ("standard_error", "  standard error", ",.4f"),
    ("liability", "Liability (value less account)", ",.4f"),
    ("delta", "Delta", ".4f"),
    ("dollar_delta", "Dollar Delta of the liability", ",.4f"),
    ("dollar_gamma", "Dollar gamma", ",.4f"),
    ("rho", "Rho (+1 bp)", ",.4f"),
    ("vega", "Vega (+0.01)", ",.4f"),
    ("method", "Method", ""),
)


def _policy_options(command: Command) -> Command:
    methods, sexes = (
        click.Choice(["surrogate", "fourier", "hpde", "mc"]),
        click.Choice(["M", "F"], case_sensitive=False),
    )
    return options(
        basis_options,
        click.option("--term", type=int, required=True, help="In whole years."),
        click.option("--penalty", type=float, required=True, help="On excess withdrawals, as a fraction."),
        click.option("--issue-age", "--age", type=int, default=65, show_default=True),
        click.option("--sex", type=sexes, default="M", show_default=True, metavar="[M|F]"),
        click.option("--strategy", type=click.Choice(["optimal", "static"]), default="optimal", show_default=True),
        click.option("--method", type=methods, default="surrogate", show_default=True),
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    )(command)


@click.command("price")
@click.option("--premium", type=float, required=True)
@click.option("--fee", type=float, required=True, help="A year, as a fraction.")
@_policy_options
@click.option("--issue-date", type=DATE, metavar="DAY", help="Of a policy in force.  [default: the market's date]")
@click.option("--account-value", type=float, help="Of a policy in force.")
@click.option("--benefit-base", type=float, help="Of a policy in force.")
@click.option("--annual-withdrawal", type=float, help="[default: premium / term]")
@click.option("--greeks", is_flag=True, default=None, help="Add rho and vega to hpde or mc, at five times the cost.")
def price_command(as_json: bool, issue_date: dt.datetime | None, **settings: Any) -> None:
    """Value one policy.

    What no at-issue surrogate covers is solved by Fourier, and the result says so. With optimal withdrawals, mc is a
    lower bound.

    \b
    Example:
      gmwb price --market market.toml --premium 100 --term 10 --fee 0.035 --penalty 0.1
    """
    from valuation.pricing import price

    result = asdict(price(issue_date=issue_date.date() if issue_date else None, **settings))
    lines = [f"{title:32}{result[key]:>16{style}}" for key, title, style in _LINES if result[key] is not None]
    click.echo(json.dumps(result, indent=2) if as_json else "\n".join(lines))


@click.command("fair-fee")
@_policy_options
def fair_fee_command(as_json: bool, **settings: Any) -> None:
    """Find the fee at which a new policy is worth its premium.

    Where no fee is fair, it says so and the exit status is 1.

    \b
    Example:
      gmwb fair-fee --market market.toml --term 10 --penalty 0.1
    """
    from valuation.pricing import fair_fee

    result = fair_fee(**settings)
    text = f"Fair fee: {result.fee:.6f} a year ({result.fee * 1e4:.1f} bp), by {result.method}"
    click.echo(json.dumps(asdict(result), indent=2) if as_json else text)
