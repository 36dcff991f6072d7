"""An `Optimizer`'s register: each point that was handed out or told, and how far the search is.

The points stand by themselves, so no strategy is ever replayed to find them.
"""

import dataclasses
import json
import math
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._core.trials import Score, Scored
from fpso._evaluate.cache import Cache, keys_of
from fpso._evaluate.goals import Goals
from fpso._evaluate.objective import Objective
from fpso._evaluate.record import Record
from fpso._evaluate.space import Space
from fpso._search.state import SearchState
from fpso._store import checkpoint_format, checkpoint_state, record_format
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.checkpoint_migrations import contents_of
from fpso._store.json_data import plain
from fpso._store.log_fronts import add_front
from fpso._store.log_rows import evaluation_row
from fpso._store.register_file import VERSION
from fpso._store.run_state import RunState

_RUN = 1  # in the log's tables
_ENTRIES = "SELECT id, particle, x, position, record FROM trials"

# A point as the log has it: the user's own numbers, and the index of each choice.
Numbers = Sequence[float]
Probes = list[tuple[list[float], list[float]]]  # positions, and the constraints' terms there


@dataclasses.dataclass
class Counts:
    """The register's totals, and the state of the open generation."""

    trials: int = 0
    asked: int = 0
    told: int = 0
    known: int = 0
    repeats: int = 0
    constraint_evaluations: int = 0
    failures: dict[str, int] = dataclasses.field(default_factory=dict)
    failure_examples: list[int] = dataclasses.field(default_factory=list)
    best: int | None = None
    iteration: int = 0
    generation: int = 0
    first: int = 0
    dealt: int = 0
    out: int = 0
    back: int = 0
    added: int = 0
    free: int = 0
    idle: int = 0
    scanned: int = 0


class Entry(NamedTuple):
    """A trial, which is pending until it has a record. A known point has a negative id."""

    id: int
    particle: int | None
    numbers: Numbers
    position: Array
    record: Record | None = None


class Run(NamedTuple):
    """The one run in the log's tables."""

    uuid: str
    started: float
    seed: int


class Register:
    """The tables, for the time of one transaction."""

    def __init__(self, database: sqlite3.Connection, space: Space) -> None:
        self._database, self._execute, self._space = database, database.execute, space

    def create(
        self, identity: Mapping[str, str], probes: Probes, settings: Mapping[str, object]
    ) -> None:
        texts = map(json.dumps, (identity, probes, vars(Counts())))
        self._execute("INSERT INTO optimizer VALUES (?, ?, ?, ?)", (VERSION, *texts))
        run = _RUN, uuid.uuid4().hex, time.time(), identity["seed"], json.dumps(plain(settings))
        self._execute("INSERT INTO runs VALUES (?, ?, ?, NULL, 'running', ?, ?, NULL)", run)

    def description(self) -> tuple[dict[str, str], Probes]:
        identity, probes = self._execute("SELECT identity, probes FROM optimizer").fetchone()
        return json.loads(identity), json.loads(probes)

    def describe(self, identity: Mapping[str, str], probes: Probes) -> None:
        texts = json.dumps(identity), json.dumps(probes)
        self._execute("UPDATE optimizer SET identity = ?, probes = ?", texts)

    def run(self) -> Run:
        query = f"SELECT uuid, started, seed FROM runs WHERE run = {_RUN}"
        name, started, seed = self._execute(query).fetchone()
        return Run(name, started, int(seed))

    def counts(self) -> Counts:
        return Counts(**json.loads(self._execute("SELECT counts FROM optimizer").fetchone()[0]))

    def set_counts(self, counts: Counts) -> None:
        text = json.dumps(vars(counts))
        self._execute("UPDATE optimizer SET counts = ? WHERE counts != ?", (text, text))

    def entry(self, id: int) -> Entry | None:
        return next(self._entries("WHERE id = ?", id), None)

    def entry_at(self, position: Array) -> Entry | None:
        return next(self.entries_at(position), None)

    def twins(self, record: Record) -> list[Entry]:
        """At a record's point: the entries that were asked for, and others with the same result."""
        condition, key = "WHERE key = ? AND result IS ? ORDER BY id", self._key(record.position)
        return [
            e for text in (None, result_text(record)) for e in self._entries(condition, key, text)
        ]

    def _key(self, position: Array) -> bytes:
        return keys_of(self._space, position[None])[0]

    def pending(self) -> list[Entry]:
        return [*self._entries("INDEXED BY pending_trials WHERE record IS NULL ORDER BY id")]

    def _entries(self, condition: str, *parameters: object) -> Iterator[Entry]:
        for id, particle, x, position, record in self._execute(
            f"{_ENTRIES} {condition}", parameters
        ):
            yield Entry(
                id, particle, json.loads(x), _position(position), record and _record(record)
            )

    def put(self, entry: Entry) -> None:
        id, particle, numbers, position, record = entry
        told = record and record_format.encode([record])
        point = json.dumps(numbers), _bytes(position)
        update = "UPDATE trials SET record = ? WHERE id = ? AND x = ? AND position = ?"
        if not (told and self._execute(update, (told, id, *point)).rowcount):
            result = result_text(record) if record and particle is None else None
            row = id, particle, *point, told, self._key(position), result
            self._execute("INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def log_evaluation(self, record: Record, objective: Objective, numbers: Numbers) -> None:
        row = _RUN, *evaluation_row(record, objective, numbers)
        self._execute(f"INSERT OR REPLACE INTO evaluations VALUES (?{', ?' * (len(row) - 1)})", row)

    def log_iteration(self, counts: Counts, value: float, violation: float) -> None:
        """The best so far, in the user's terms."""
        row = _RUN, counts.iteration, counts.told, time.time(), counts.dealt, value, violation
        self._execute(
            "INSERT OR REPLACE INTO iterations VALUES (?, 0, ?, ?, ?, ?, ?, ?, NULL, NULL)", row
        )

    def log_front(self, iteration: int, values: Array, goals: Goals) -> None:
        add_front(self._database, _RUN, 0, iteration, values, goals)

    def logged_front(self, goals: Goals) -> Array:
        """The latest, in the swarm's values."""
        latest = "SELECT front FROM fronts WHERE run = ? ORDER BY iteration DESC LIMIT 1"
        row = self._execute(latest, (_RUN,)).fetchone()
        values: Array = np.reshape(json.loads(row[0]) if row else [], (-1, len(goals.names)))
        return values * goals.signs

    def unlearnt_records(self, of_all: bool) -> list[Record]:
        """Those that the search has not learnt yet, or else all, by id."""
        which = "record NOTNULL" if of_all else "id IN (SELECT id FROM unlearnt)"
        return [
            entry.record for entry in self._entries(f"WHERE {which} ORDER BY id") if entry.record
        ]

    def entries_at(self, position: Array) -> Iterator[Entry]:
        """Those that have the same values of the variables."""
        return self._entries("WHERE key = ? ORDER BY result, id", self._key(position))

    def add_unlearnt(self, id: int | None, result: Scored) -> None:
        """Keep a score until the search learns it. One that cost no evaluation has no id."""
        row = id, result.particle, _bytes(result.position), *result.score[:2]
        self._execute("INSERT INTO unlearnt VALUES (?, ?, ?, ?, ?)", row)

    def take_unlearnt(self, score_of: Callable[[Record], Score], leaving: int) -> list[Scored]:
        """Remove them, but for so many of the latest trials. The order of telling does not show."""
        asked = "SELECT rowid FROM unlearnt WHERE id NOTNULL AND particle NOTNULL ORDER BY id DESC"
        taken = f"FROM unlearnt WHERE rowid NOT IN ({asked} LIMIT {leaving})"
        record = "SELECT record FROM trials WHERE trials.id = unlearnt.id"
        rows = self._execute(
            f"SELECT particle, position, ({record}), value, violation {taken} ORDER BY id, rowid"
        )
        results = [
            Scored(row, _position(x), score_of(_record(told)) if told else (*map(_number, score),))
            for row, x, told, *score in rows
        ]
        self._execute(f"DELETE {taken}")
        return results

    def take_history(self, score_of: Callable[[Record], Score]) -> list[Scored]:
        """For a new search: every score, but for those of the trials that it will take itself."""
        self._execute("DELETE FROM unlearnt WHERE particle IS NULL OR id IS NULL")
        waiting = "SELECT id FROM unlearnt"
        entries = self._entries(f"WHERE id NOT IN ({waiting}) ORDER BY id")
        return [Scored(None, r.position, score_of(r)) for *_, r in entries if r]

    def revision(self) -> tuple[str, str] | None:
        """A name that changes with the saved search, and its strategy's recipe."""
        row: tuple[str, str] | None = self._execute(
            "SELECT revision, recipe FROM search"
        ).fetchone()
        return row

    def search(self) -> SearchState:
        """The saved search, without its code. It is held as a checkpoint holds it."""
        version, text, data = self._execute("SELECT version, header, arrays FROM search").fetchone()
        if version > checkpoint_format.VERSION:
            raise CheckpointError(
                "the optimizer's file was last used by a newer fpso; upgrade fpso"
            )
        try:
            header = json.loads(text)
            arrays = checkpoint_format.arrays_in(header.pop("arrays"), memoryview(data))
            return contents_of(version, header, arrays)[0].search
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise sqlite3.DataError(f"its search does not fit together ({error!r})") from None

    def save_search(self, search: SearchState, recipe: str) -> str:
        """Returns the new revision."""
        header, arrays = checkpoint_state.encode(RunState(search), Cache())
        text, parts = checkpoint_format.packed(header, arrays)
        row = uuid.uuid4().hex, recipe, checkpoint_format.VERSION, text.decode(), b"".join(parts)
        self._execute("DELETE FROM search")
        self._execute("INSERT INTO search VALUES (?, ?, ?, ?, ?)", row)
        return row[0]


def result_text(record: Record) -> str:
    """Two records share it if they have the same value and constraints, or both have failed."""
    terms = [[term + 0.0 for term in terms] for terms in record.own]
    values = [value + 0.0 for value in record.values]
    return "failed" if record.has_failed else json.dumps([record.value + 0.0, *terms, *values])


def _record(data: bytes) -> Record:
    (record,) = record_format.decode(data)
    assert isinstance(record, Record)
    return record


def _bytes(position: Array) -> bytes:
    return position.astype("<f8", copy=False).tobytes()


def _position(data: bytes) -> Array:
    return np.frombuffer(data, "<f8").astype(float)


def _number(cell: float | None) -> float:
    """SQLite stores NaN as NULL."""
    return math.nan if cell is None else cell
