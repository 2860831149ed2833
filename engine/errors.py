"""The errors that a user is meant to read. Each message names the cause and the remedy."""

import math


class GmwbError(Exception):
    """The work could not be done."""

    exit_status = 1


class InputError(GmwbError, ValueError):
    """The input or the options are wrong."""

    exit_status = 2


class NoFairFeeError(GmwbError):
    """No fee makes the contract worth its premium."""


def require_between(name: str, value: float, low: float, high: float, hint: str = "") -> None:
    """Refuse a number outside [low, high], NaN included."""
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value:g}, but must be between {low:g} and {high:g}. {hint}".strip())
