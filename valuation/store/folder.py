"""Writing a run folder all or nothing: files are made in a hidden folder, and published together."""

import contextlib
import errno
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from filelock import BaseFileLock, FileLock

from engine.errors import GmwbError, InputError
from valuation.record import TABLES
from valuation.store.stored_run import POLICIES_FILE, SUMMARY_FILE, StoredRun, table_path
from valuation.store.switch import SWITCH_FOLDER, files_in, flush, flush_folders, settle, switch

STAGING_PREFIX = ".gmwb-staging-"
LOCK_FILE = ".gmwb-lock"
MANIFEST_FILE = ".gmwb-files"
"""A JSON list of the run's files. Whatever else lies in the folder is the user's, and is never touched."""

_USUAL_FILES = {SUMMARY_FILE, POLICIES_FILE, "report.html", "report.xlsx"} | {
    table_path(Path(), name).as_posix() for name in TABLES
}
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_SECONDS_TO_START = 60


@dataclass
class Staging:
    """Write a run's files in `path`, and then `publish` them to `out`."""

    path: Path
    out: Path
    revises: bytes | None = None
    """The summary that `out` must still hold when this is published."""
    _made: list[Path] = field(default_factory=list)
    _published: bytes | None = None

    def publish(self) -> None:
        """Put the files in `out` in one step, durably, in place of any earlier run."""
        with _write_errors(self.out):
            names = files_in(self.path) - {MANIFEST_FILE}
            (self.path / MANIFEST_FILE).write_text(json.dumps(sorted(names), indent=0), encoding="utf-8")
            for name in files_in(self.path):
                flush(self.path / name)
            flush_folders(self.path)
            # Known before the files move, so that an interrupt at any moment can still take them back.
            self._published = _summary_in(self.path)
            if self.revises is None and self._become_out():
                return
            with _lock(self.out):
                settle(self.out)
                if self.revises is not None and _summary_in(self.out) != self.revises:
                    raise GmwbError(f"The run in {self.out} changed meanwhile, and was left alone. Try again.")
                switch(self.out, _replaceable(self.out, names), self.path, self._earlier)

    @property
    def _earlier(self) -> Path:
        return self.path.with_name("earlier")

    def _become_out(self) -> bool:
        """Where there is no folder yet, one rename does it all."""
        missing = [folder for folder in (self.out, *self.out.parents) if not folder.exists()]
        if not missing:
            return False
        self._made = missing
        self.out.parent.mkdir(parents=True, exist_ok=True)
        try:
            self.path.rename(self.out)
        except OSError:
            if not self.out.is_dir():
                raise
            self._made = []  # Another run got there first.
            return False
        for folder in missing:
            flush(folder.parent)
        return True

    def _withdraw(self) -> None:
        """Put back what `publish` replaced, unless a later run has replaced this one."""
        if self._published is not None and not self.path.exists():
            with _lock(self.out):
                settle(self.out, self._earlier)
                if _summary_in(self.out) != self._published or not (self._made or self._earlier.exists()):
                    return
                self._earlier.mkdir(exist_ok=True)
                switch(self.out, _files_of_run(self.out), self._earlier, self.path)
                if not (self.out / SUMMARY_FILE).exists():
                    (self.out / LOCK_FILE).unlink(missing_ok=True)
        for folder in self._made:
            with contextlib.suppress(OSError):
                folder.rmdir()


@contextlib.contextmanager
def staging(out: Path) -> Iterator[Staging]:
    """An empty, hidden folder from which a run can be published to `out`.

    Without `publish`, `out` stays as it was. So it does if an exception ends the block, even after `publish`: that is
    how a database's failure to commit takes the folder back.
    """
    with contextlib.ExitStack() as stack:
        try:
            out = Path(os.path.realpath(out))
            _check(out)
            home = _make_home(out)
            stack.callback(shutil.rmtree, home, ignore_errors=True)
            stack.enter_context(_lock(home))
            (home / "run").mkdir()
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise _no_room(out, error) from error
            raise InputError(f"A run cannot be written to {out}: {error.strerror}. Name another folder.") from error
        stage = Staging(home / "run", out)
        try:
            yield stage
        except BaseException as error:
            try:
                stage._withdraw()
            except OSError as second:
                raise GmwbError(
                    f"{error}\nEven so, {out} may hold the new run: it could not be taken back."
                ) from second
            if isinstance(error, Exception) and not isinstance(error, GmwbError) and (cause := _lack_of_room(error)):
                raise _no_room(out, cause) from error
            raise


@contextlib.contextmanager
def revision(folder: Path) -> Iterator[Staging]:
    """A staging that starts as a copy of the run in `folder`. Publishing fails if that run has changed meanwhile."""
    StoredRun.open(folder)
    with staging(folder) as stage:
        with _write_errors(stage.out), _lock(stage.out):
            stage.revises = _summary_in(stage.out)
            # Copies, because a file written through a hard link would change in the stored run at once.
            for name in _files_of_run(stage.out) - {MANIFEST_FILE}:
                (stage.path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(stage.out / name, stage.path / name)
        yield stage


def _check(out: Path) -> None:
    if (out / SWITCH_FOLDER).exists():
        with _lock(out):
            settle(out)
    if out.is_dir():
        # Without the lock, so as to leave no file behind: only a refusal is worth a second look.
        try:
            _replaceable(out, _USUAL_FILES)
        except InputError:
            if not (out / LOCK_FILE).exists() and not (out / MANIFEST_FILE).exists():
                raise
            with _lock(out):
                _replaceable(out, _USUAL_FILES)


def _make_home(out: Path) -> Path:
    """A new hidden folder on the file system of `out`, and beside it if possible."""
    existing = [folder for folder in (out, *out.parents) if os.path.lexists(folder)]
    home = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=existing[0]))
    for folder in existing[:2]:
        _sweep(folder)
    if existing[0] == out:
        with contextlib.suppress(OSError):
            return home.rename(out.parent / home.name)
    return home


def _sweep(folder: Path) -> None:
    """Remove the stagings of dead runs. A live run locks its own before it puts anything else there."""
    for home in folder.glob(f"{STAGING_PREFIX}*"):
        with contextlib.suppress(OSError):
            started = any(path.name != LOCK_FILE for path in home.iterdir())
            if started or time.time() - home.stat().st_mtime > _SECONDS_TO_START:
                with _lock(home).acquire(blocking=False):
                    pass
                shutil.rmtree(home)


def _lock(folder: Path) -> BaseFileLock:
    return FileLock(folder / LOCK_FILE, mode=0o666)


def _summary_in(folder: Path) -> bytes:
    path = folder / SUMMARY_FILE
    return path.read_bytes() if path.is_file() else b""


def _files_of_run(folder: Path) -> set[str]:
    """The files that an earlier run left in the folder."""
    try:
        listed = json.loads((folder / MANIFEST_FILE).read_text(encoding="utf-8"))
        names = {name for name in listed if not Path(name).anchor and ".." not in Path(name).parts}
    except (OSError, ValueError, TypeError):
        # A run may have been copied without its hidden files.
        names = set()
        with contextlib.suppress(InputError):
            if "run_id" in StoredRun.open(folder).summary:
                names = _USUAL_FILES | {f"tables/{path.name}" for path in folder.glob("tables/*.csv")}
    return {name for name in names | {MANIFEST_FILE} if (folder / name).is_file()}


def _replaceable(out: Path, incoming: set[str]) -> set[str]:
    """The earlier run's files, provided that nothing else is in the way of the incoming ones."""
    earlier = _files_of_run(out)
    for name in sorted(incoming):
        obstacles = [out / name] if name not in earlier and os.path.lexists(out / name) else []
        for parent in (out / parent for parent in Path(name).parents[:-1]):
            if parent.is_symlink() or parent.is_file():
                obstacles.append(parent)
        if obstacles:
            raise InputError(
                f"{obstacles[0]} is not part of a run, and is in the way of one. Move it, or name another folder."
            )
    return earlier


@contextlib.contextmanager
def _write_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _no_room(out, error) from error
        raise GmwbError(f"The run could not be written to {out}: {error}") from error


def _lack_of_room(error: BaseException | None) -> OSError | None:
    """Libraries wrap the system's error in their own."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return error
        error = error.__cause__ or error.__context__
    return None


def _no_room(out: Path, error: OSError) -> GmwbError:
    reason = os.strerror(error.errno or errno.ENOSPC)
    return GmwbError(f"There is no room for the run ({reason}), so {out} is unchanged. Free some space and run again.")
