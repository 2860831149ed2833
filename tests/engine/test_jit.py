"""A damaged cache of compiled kernels costs a compilation, and nothing else."""

import numba
import pytest

from engine.jit import kernel


def double(x):
    return 2 * x


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_cache_is_made_anew(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1.0) == 2
    [file] = tmp_path.rglob(pattern)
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
