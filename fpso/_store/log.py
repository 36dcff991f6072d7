"""The run log: an SQLite file of many runs. docs/formats.md describes the schema."""

import json
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import toolz

from fpso._store.database import Database
from fpso._store.json_data import plain
from fpso._store.log_rows import IterationRow, TaskRow
from fpso._store.run_state import RunState

VERSION = 1
APPLICATION_ID = int.from_bytes(b"fpso")

_FLUSH_SECONDS = 0.2
_SCHEMA = """
CREATE TABLE runs (
    run INTEGER PRIMARY KEY, uuid TEXT NOT NULL UNIQUE, started REAL NOT NULL, ended REAL,
    status TEXT NOT NULL, seed TEXT NOT NULL, settings TEXT NOT NULL, result TEXT);
CREATE TABLE iterations (
    run INTEGER NOT NULL REFERENCES runs, island INTEGER NOT NULL, iteration INTEGER NOT NULL,
    evaluations INTEGER NOT NULL, time REAL NOT NULL, particles INTEGER NOT NULL,
    best_value REAL, best_violation REAL, mean_value REAL, diversity REAL,
    PRIMARY KEY (run, island, iteration)) WITHOUT ROWID;
CREATE TABLE particles (
    run INTEGER NOT NULL REFERENCES runs, island INTEGER NOT NULL, iteration INTEGER NOT NULL,
    particle INTEGER NOT NULL, position TEXT NOT NULL, velocity TEXT NOT NULL,
    value REAL, violation REAL, best_value REAL,
    PRIMARY KEY (run, island, iteration, particle));
CREATE TABLE tasks (
    run INTEGER NOT NULL REFERENCES runs, worker INTEGER NOT NULL, started REAL NOT NULL,
    ended REAL NOT NULL, island INTEGER, evaluations INTEGER NOT NULL, outcome TEXT NOT NULL);
CREATE INDEX tasks_of_run ON tasks (run)
"""


class LogError(ValueError):
    """A file is not a run log that this fpso can use. It is left as it was."""


def is_log(database: sqlite3.Connection, path: Path) -> bool:
    """True for a log and False for an empty file. Anything else is an error."""
    count = "SELECT count(*) FROM sqlite_master"
    query = f"SELECT *, ({count}) FROM pragma_application_id, pragma_user_version"
    try:
        owner, version, tables = database.execute(query).fetchone()
    except sqlite3.DatabaseError as error:
        raise _unusable(path, error) from None
    if owner != APPLICATION_ID and (owner or tables):
        raise LogError(f"{path} is a database, but not an fpso run log; choose another path")
    if version > VERSION:
        raise LogError(
            f"the run log {path} has format version {version}, which is newer than this fpso's "
            f"{VERSION}; upgrade fpso"
        )
    return bool(owner)


def _unusable(path: Path, error: sqlite3.Error) -> LogError:
    return LogError(f"{path} cannot be used as a run log: {error}; choose another path")


def _finished_ahead_of(database: sqlite3.Connection, state: RunState) -> bool:
    """Then the checkpoint is an older copy, and what follows is another run."""
    query = "SELECT result FROM runs WHERE uuid = ? AND status = 'finished'"
    rows = database.execute(query, [state.log_run]).fetchall()
    return any(json.loads(result)["nit"] > state.iteration for (result,) in rows)


class Log:
    """One run's rows. A resumed run goes on in the rows that it began."""

    def __init__(self, path: Path, sign: float) -> None:
        self._sign, self._run, self._flushed = sign, 0, 0.0
        self._iterations: list[IterationRow] = []
        self._tasks: list[TaskRow] = []
        try:
            self._database = Database(path, APPLICATION_ID)
        except sqlite3.Error as error:
            raise LogError(f"the run log {path} cannot be opened: {error}") from None
        try:
            self._create(path)
        except BaseException:
            self.close()
            raise

    def _create(self, path: Path) -> None:
        try:
            with self._database.transaction() as database:
                if not is_log(database, path):
                    for statement in _SCHEMA.split(";"):
                        database.execute(statement)
                    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                    database.execute(f"PRAGMA user_version = {VERSION}")
        except sqlite3.DatabaseError as error:
            raise _unusable(path, error) from None

    def begin(self, state: RunState, settings: Mapping[str, object]) -> str:
        """The run's name in the log. Rows ahead of the state are dropped, to be made again."""
        name, text = state.log_run, json.dumps(plain(settings))
        with self._database.transaction() as database:
            if name is None or _finished_ahead_of(database, state):
                name = uuid.uuid4().hex
            execute = database.execute
            execute(
                "INSERT INTO runs VALUES (NULL, ?, ?, NULL, 'running', ?, ?, NULL) ON CONFLICT "
                "(uuid) DO UPDATE SET ended = NULL, status = 'running', "
                "settings = excluded.settings",
                (name, time.time(), str(state.search.settings.seed), text),
            )
            (self._run,) = execute("SELECT run FROM runs WHERE uuid = ?", [name]).fetchone()
            for i, reached in enumerate(state.search.reached):
                for table in ("iterations", "particles"):
                    rows = f"FROM {table} WHERE run = ? AND island = ? AND iteration > ?"
                    execute(f"DELETE {rows}", (self._run, i, reached))
        return name

    def add_iterations(self, rows: Iterable[IterationRow]) -> None:
        self._iterations += rows

    def add_task(self, row: TaskRow) -> None:
        self._tasks.append(row)

    @property
    def is_due(self) -> bool:
        return time.perf_counter() - self._flushed >= _FLUSH_SECONDS

    def flush(self) -> None:
        if not self._iterations and not self._tasks:
            return
        with self._database.transaction() as database:
            insert, run = database.executemany, self._run
            insert(
                "INSERT OR REPLACE INTO iterations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                map(self._summary, self._iterations),
            )
            insert(
                "INSERT OR REPLACE INTO particles VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                toolz.mapcat(self._particles, self._iterations),
            )
            tasks = ((run, *task) for task in self._tasks)
            insert("INSERT INTO tasks VALUES (?, ?, ?, ?, ?, ?, ?)", tasks)
        self._iterations.clear()
        self._tasks.clear()
        self._flushed = time.perf_counter()

    def _summary(self, row: IterationRow) -> tuple[object, ...]:
        best, mean = self._sign * row.best_value, self._sign * row.mean_value
        return self._run, *row[:5], best, row.best_violation, mean, row.diversity

    def _particles(self, row: IterationRow) -> Iterator[tuple[object, ...]]:
        if (swarm := row.swarm) is not None:
            vectors = (map(json.dumps, rows.tolist()) for rows in (swarm.position, swarm.velocity))
            numbers = self._sign * swarm.value, swarm.violation, self._sign * swarm.best_value
            for i, cells in enumerate(zip(*vectors, *(n.tolist() for n in numbers), strict=True)):
                yield self._run, row.island, row.iteration, i, *cells

    def end(self, result: Mapping[str, Any]) -> None:
        unfinished = {"interrupt": "interrupted", "error": "failed"}
        status = unfinished.get(result["stopped_by"], "finished")
        with self._database.transaction() as database:
            database.execute(
                "UPDATE runs SET ended = ?, status = ?, result = ? WHERE run = ?",
                (time.time(), status, json.dumps(result), self._run),
            )

    def close(self) -> None:
        self._database.close()
