"""Running `gmwb` in a process of its own, with its time and peak memory."""

import json
import os
import subprocess
import sys
import time
import venv
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, PIPE

from benchmarks.accuracy import OUTPUT
from tests.references import FOLDER

RELEASE = "8ece51b"
"""The first, which is the baseline for speed."""
BARE = "--market", FOLDER / "paper.toml", "--anchors", 0, "--audit", 0
"""A run with no anchors, stress tests or audit."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    stages: dict[str, float]


@dataclass(frozen=True)
class Installation:
    """This checkout by default."""

    python: Path = Path(sys.executable)

    @classmethod
    def of_commit(cls, commit: str) -> "Installation":
        """In an environment of its own, which is kept for the next run."""
        folder = OUTPUT / commit
        if not (done := folder / "installed").exists():
            folder.mkdir(parents=True, exist_ok=True)
            subprocess.run(["git", "archive", "--output", folder / "source.tar.gz", commit], check=True)
            venv.create(folder / "venv", with_pip=True)
            subprocess.run([folder / "venv/bin/pip", "install", "--quiet", folder / "source.tar.gz"], check=True)
            done.touch()
        return cls(folder / "venv/bin/python")

    def run(self, *arguments: object, **variables: str) -> tuple[str, Measured]:
        """What Python prints with these arguments. `-P` and the environment keep one installation out of another."""
        command, start = [str(self.python), "-P", *map(str, arguments)], time.perf_counter()
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
        with subprocess.Popen(command, stdout=PIPE, stderr=DEVNULL, text=True, env=environment) as process:
            assert process.stdout is not None
            printed = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"This failed: {' '.join(command[:5])} ...")
        stages = json.loads(printed).get("timings", {}) if "--json" in arguments else {}
        return printed, Measured(time.perf_counter() - start, usage.ru_maxrss / 1024, stages)

    def gmwb(self, *arguments: object, **variables: str) -> Measured:
        return self.run("-m", "valuation", *arguments, **variables)[1]


gmwb = Installation().gmwb
