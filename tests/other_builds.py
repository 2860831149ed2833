"""Copies of the project's source, to stand for another build."""

import shutil

from engine.fingerprint import PACKAGES
from tests.faults import ROOT


def copy_of_the_code(folder):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__", "models"))
    return folder


def edit_a_rule(folder):
    with (folder / "engine/contracts/dates.py").open("a") as source:
        source.write("Date.on_death = lambda self, amounts: 2 * amounts.account\n")
