"""`gmwb price` and `gmwb fair-fee`."""

import json
from dataclasses import asdict
from typing import Any

import click

from valuation.cli.shared import DATE, Command, SectionedCommand, basis_options, options, products_option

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
        products_option,
        click.option(
            "--product", metavar="NAME", help="Of those in --products. It gives the defaults of the next three."
        ),
        click.option("--term", type=int, help="In whole years."),
        click.option("--fee", type=float, help="A year, as a fraction of the account."),
        click.option("--penalty", type=float, help="On excess withdrawals, as a fraction."),
        click.option("--issue-age", "--age", type=int, default=65, show_default=True, help="Age last birthday."),
        click.option("--sex", type=sexes, default="M", show_default=True, metavar="[M|F]"),
        click.option(
            "--strategy", type=click.Choice(["optimal", "static"]), help="[default: the product's, or optimal]"
        ),
        click.option("--equity-share", type=float, default=1.0, show_default=True, help="Of the fund, from 0 to 1.5."),
        click.option("--withdrawal-start-age", type=float, help="[default: the product's]"),
        click.option("--method", type=methods, default="surrogate", show_default=True, help="mc is Monte Carlo."),
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    )(command)


def _require(settings: dict[str, Any], *names: str) -> None:
    for name in names:
        if settings[name] is None and settings["products"] is None and settings["product"] is None:
            raise click.UsageError(f"Missing option '--{name}'. Give it, or --products and --product.")


@click.command("price", cls=SectionedCommand)
@click.option("--premium", type=float, required=True, help="The single premium.")
@_policy_options
@click.option("--issue-date", type=DATE, metavar="DAY", help="Of a policy in force.  [default: the market's date]")
@click.option("--account-value", type=float, help="Of a policy in force.")
@click.option("--benefit-base", type=float, help="Of a policy in force.")
@click.option("--annual-withdrawal", type=float, help="[default: from the product's rate, or premium / term]")
@click.option("--death-base", type=float, help="Of a policy in force, where heirs get the premium back.")
@click.option("--greeks", is_flag=True, default=None, help="Add rho and vega to hpde or mc, at five times the cost.")
def price_command(as_json: bool, **settings: Any) -> None:
    """Value one policy.

    What no at-issue surrogate covers is solved by Fourier, and the result says so. With optimal withdrawals, mc is a
    lower bound.

    \b
    Examples:
      gmwb price --market market.toml --premium 100 --term 10 --fee 0.035 --penalty 0.1
      gmwb price --market market.toml --premium 100 --products products.toml --product income --age 60
    """
    _require(settings, "term", "fee", "penalty")
    from valuation.pricing import price

    result = asdict(price(**settings))
    lines = [f"{title:32}{result[key]:>16{style}}" for key, title, style in _LINES if result[key] is not None]
    click.echo(json.dumps(result, indent=2) if as_json else "\n".join(lines))


@click.command("fair-fee", cls=SectionedCommand)
@_policy_options
@click.option("--solve-for", type=click.Choice(["fee", "base_fee"]), default="fee", show_default=True)
def fair_fee_command(as_json: bool, **settings: Any) -> None:
    """Find the fee at which a new policy is worth its premium.

    Where no fee is fair, it says so and the exit status is 1.

    \b
    Example:
      gmwb fair-fee --market market.toml --term 10 --penalty 0.1
    """
    _require(settings, "term", "penalty")
    from valuation.pricing import fair_fee

    result = fair_fee(**settings)
    name = settings["solve_for"].replace("_", " ")
    text = f"Fair {name}: {result.fee:.6f} a year ({result.fee * 1e4:.1f} bp), by {result.method}"
    click.echo(json.dumps(asdict(result), indent=2) if as_json else text)
