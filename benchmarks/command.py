"""Running `gmwb` in a process of its own, with its time and peak memory."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass

from tests.references import FOLDER

BARE = "--market", FOLDER / "paper.toml", "--anchors", 0, "--audit", 0
"""A run with no anchors, stress tests or audit."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    stages: dict[str, float]


def gmwb(*arguments: object) -> Measured:
    command, start = [sys.executable, "-m", "valuation", *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: gmwb {arguments[0]} ...")
    stages = json.loads(printed).get("timings", {}) if "--json" in arguments else {}
    return Measured(time.perf_counter() - start, usage.ru_maxrss / 1024, stages)
