"""The run log's table of fronts, which has each island's at ever longer intervals."""

import json
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._evaluate.goals import Goals
from fpso._store.log_reader import Reader, Run
from fpso._store.log_rows import is_logged


class LoggedFront(NamedTuple):
    """An island's feasible front after an iteration. Its values are the user's."""

    island: int
    iteration: int
    values: Array


def add_front(
    database: sqlite3.Connection, run: int, island: int, iteration: int, values: Array, goals: Goals
) -> None:
    """The values are the swarm's. The run's latest front is kept until a later one comes."""
    latest = "SELECT max(iteration) FROM fronts WHERE run = ? AND island = ?"
    (before,) = database.execute(latest, (run, island)).fetchone()
    if before is not None and not is_logged(before):
        database.execute(
            "DELETE FROM fronts WHERE run = ? AND island = ? AND iteration = ?",
            (run, island, before),
        )
    text = json.dumps((values * goals.signs).tolist())
    database.execute(
        "INSERT OR REPLACE INTO fronts VALUES (?, ?, ?, ?)", (run, island, iteration, text)
    )


def fronts_in(reader: Reader, run: Run) -> Iterator[LoggedFront]:
    """In order of iteration."""
    query = "SELECT island, iteration, front FROM fronts WHERE run = ? ORDER BY iteration, island"
    for island, iteration, text in reader.execute(query, [run.number]):
        values = np.reshape(json.loads(text), (-1, len(run.settings["objectives"])))
        yield LoggedFront(island, iteration, values)
