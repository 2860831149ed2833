"""A hash of the code that this process runs, which tells two builds apart where their version number does not.

The source is read as the package is first imported, since a process keeps the code that it loaded whatever becomes of
the files. It is read again after further imports, which may have loaded files that have changed meanwhile.
"""

import hashlib
import sys
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("engine", "surrogate", "portfolio", "valuation")


def source_digest() -> str:
    """Hash the packages' source as it is on disk now, whatever their folder and their line endings."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = find_spec(package)
        for folder in map(Path, (spec and spec.submodule_search_locations) or ()):
            for module in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
                if module.removesuffix(".py").replace("/", "_").isidentifier():  # An editor's copies are no modules.
                    text = (folder / module).read_bytes().replace(b"\r\n", b"\n")
                    digest.update(f"{package}/{module} {len(text)}\n".encode() + text)
    return digest.hexdigest()


_seen = {source_digest()}


def code_digest() -> str:
    """Hash the code that this process runs. One that may have loaded parts of two versions matches neither."""
    return _digest_with(sum(name.startswith(PACKAGES) for name in list(sys.modules)))


@lru_cache(maxsize=1)
def _digest_with(imported_modules: int) -> str:
    _seen.add(source_digest())
    first, *others = versions = sorted(_seen)
    return hashlib.sha256("".join(versions).encode()).hexdigest() if others else first
