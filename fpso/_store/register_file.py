"""The file of an `Optimizer`: a run log with four more tables (docs/reference/formats.md)."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from executors.backend import warn
from fpso._store.checkpoint_format import CheckpointError, damaged
from fpso._store.database import connect, error_name
from fpso._store.log_format import LogError, migrate, version_of

VERSION = 1

_LOCK_WAIT_SECONDS, _POLL_SECONDS = 600, 0.005
_CACHE_KIB = 32_768  # a transaction that outgrows it has to sync the file more often
_TABLES = """
CREATE TABLE optimizer (
    version INTEGER NOT NULL, identity TEXT NOT NULL, probes TEXT NOT NULL, counts TEXT NOT NULL);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY, particle INTEGER, x TEXT NOT NULL, position BLOB NOT NULL,
    record BLOB, key BLOB NOT NULL, result TEXT);
CREATE INDEX trials_by_key ON trials (key, result);
CREATE INDEX pending_trials ON trials (id) WHERE record IS NULL;
CREATE TABLE unlearnt (
    id INTEGER, particle INTEGER, position BLOB NOT NULL, value REAL, violation REAL);
CREATE TABLE search (
    revision TEXT NOT NULL, recipe TEXT NOT NULL, version INTEGER NOT NULL, header TEXT NOT NULL,
    arrays BLOB NOT NULL)
"""


class RegisterFile:
    """An SQLite file that is open only during a transaction; with no path, a temporary database.

    It has a rollback journal, not a write-ahead log. So between transactions the one file holds
    everything, and can be copied, or shared by machines.
    """

    def __init__(self, path: Path | None) -> None:
        self.path, self._temporary = path, None
        if path is None:
            self._temporary = sqlite3.connect("", isolation_level=None, check_same_thread=False)
            self._temporary.execute("PRAGMA journal_mode = MEMORY")

    def __del__(self) -> None:
        if self._temporary is not None:
            self._temporary.close()

    @contextlib.contextmanager
    def transaction(self, writes: bool, creates: bool = False) -> Iterator[sqlite3.Connection]:
        """All of it is on the disk when it ends, or none. Writers wait for each other."""
        try:
            with self._connection(creates) as database:
                _begin(database, writes)
                with database:
                    yield database
        except sqlite3.Error as error:
            if self.path is None:
                raise
            raise _unusable(self.path, error) from None

    def _connection(self, creates: bool) -> contextlib.AbstractContextManager[sqlite3.Connection]:
        if self.path is None:
            assert self._temporary is not None
            return contextlib.nullcontext(self._temporary)
        mode = "mode=rwc" if creates else "mode=rw"
        database, has_locks = connect(self.path, mode, _POLL_SECONDS)
        if creates and not has_locks:
            warn(f"the file system of {self.path} has no locks; use it from one process at a time")
        return contextlib.closing(database)

    def prepared(self, database: sqlite3.Connection) -> bool:
        """Make the tables of an empty file, or check another's version. Says whether it is new."""
        path = self.path or Path()
        try:
            is_new = not version_of(database, path)
            if not is_new:
                _require_ours(database, path)
            migrate(database, path)
        except LogError as error:
            raise CheckpointError(str(error)) from None
        for statement in _TABLES.split(";") * is_new:
            database.execute(statement)
        return is_new


def _begin(database: sqlite3.Connection, writes: bool) -> None:
    """Wait for the lock. SQLite's own waiting is deaf to Ctrl-C, and loses to a busy rival."""
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            database.execute("BEGIN EXCLUSIVE" if writes else "BEGIN")
            database.execute("PRAGMA schema_version")  # this takes a reader's lock
            database.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
            return
        except sqlite3.OperationalError as error:
            database.rollback()
            if not error_name(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise


def _require_ours(database: sqlite3.Connection, path: Path) -> None:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'optimizer'").fetchone():
        raise CheckpointError(
            f"{path} is the log of other runs; choose another path, and give this one as known= "
            "to start from its results"
        )
    (version,) = database.execute("SELECT version FROM optimizer").fetchone() or [None]
    if not isinstance(version, int):
        raise damaged(path, "it has no version")
    if version > VERSION:
        raise CheckpointError(
            f"the optimizer's file {path} has format version {version}, which is newer than this "
            f"fpso's {VERSION}; upgrade fpso"
        )


def _unusable(path: Path, error: sqlite3.Error) -> Exception:
    name = error_name(error)
    if name == "SQLITE_NOTADB":
        return CheckpointError(
            f"{path} is not the file of an fpso.Optimizer or of `fpso ask`; choose another path"
        )
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")) or isinstance(error, sqlite3.DataError):
        return damaged(path, str(error))
    if not path.exists():
        return FileNotFoundError(f"the optimizer's file {path} is gone; put it back")
    return OSError(f"the optimizer's file {path} cannot be used: {error}. Nothing was changed")
