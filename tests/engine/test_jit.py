"""A cache of compiled kernels that is damaged or out of date costs a compilation, and nothing else."""

import os
import subprocess
import sys

import numba

from engine.jit import kernel


def double(x):
    return 2 * x


def test_a_truncated_cache_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1.0) == 2
    [file] = tmp_path.rglob("*.nbc")
    for size in (0, file.stat().st_size // 2):
        file.write_bytes(file.read_bytes()[:size])
        again, cached = kernel(double), kernel(double)
        assert again(2.0) == cached(2.0) == 4
        assert (len(again.stats.cache_hits), len(cached.stats.cache_hits)) == (0, 1)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled = kernel(double)
    [folder] = tmp_path.iterdir()
    folder.rmdir()
    folder.touch()
    assert compiled(1.0) == 2


def test_an_edit_to_anything_that_a_kernel_imports_reaches_it(tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "rule.py").write_text(
        "from engine.jit import kernel\nfrom package import rates\n@kernel\ndef fee(x):\n    return rates.FEE * x\n"
    )
    (package / "caller.py").write_text(
        "from engine.jit import kernel\nfrom package.rule import fee\n@kernel\ndef net(x):\n    return x - fee(x)\n"
    )
    code = "from package.caller import net; print(net(100), len(net.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    printed = []
    for fee in (1, 1, 2):
        (package / "rates.py").write_text(f"FEE = {fee} / 100\n")
        printed.append(subprocess.check_output([sys.executable, "-B", "-c", code], env=environment, text=True).split())
    assert printed == [["99.0", "0"], ["99.0", "1"], ["98.0", "0"]]
