"""The pauses of a resumed run: those that the log notes, and those that version 1 did not."""

import json
import sqlite3
from typing import NamedTuple

import numpy as np

# The most that lies between a result's last second and the end that the log gives its run.
CLOSING_SECONDS = 0.5
# The shortest stretch without a task that counts as a pause: in a run that is known to have been
# resumed, in one that may have been, and as a multiple of the run's usual such stretch.
_SURE_SECONDS, _UNSURE_SECONDS, _TIMES_USUAL = 1.0, 30.0, 20

# A run that was killed has no end, so its pause begins with its last row.
_LAST_SIGN_OF_LIFE = """
SELECT run, settings, coalesce(ended, max(started,
    coalesce((SELECT max(resumed) FROM resumes WHERE run = runs.run), 0),
    coalesce((SELECT max(time) FROM iterations WHERE run = runs.run), 0),
    coalesce((SELECT max(ended) FROM tasks WHERE run = runs.run), 0)))
FROM runs WHERE uuid = ?
"""
_INSERT = "INSERT INTO resumes VALUES (?, ?, ?, ?)"


class Pause(NamedTuple):
    """A time for which a run stood still. `workers` is how many it had before, if that is known."""

    paused: float
    resumed: float
    workers: int | None = None

    @property
    def middle(self) -> float:
        """A moment that parts what came before from what came after, even by another's clock."""
        return (self.paused + self.resumed) / 2


def note_resume(database: sqlite3.Connection, uuid: str, resumed: float) -> None:
    """Note the pause of that run, if the log has it already."""
    for run, settings, paused in database.execute(_LAST_SIGN_OF_LIFE, [uuid]).fetchall():
        pause = Pause(min(paused, resumed), resumed, json.loads(settings)["workers"])
        database.execute(_INSERT, (run, *pause))


def note_inferred_pauses(database: sqlite3.Connection) -> None:
    """Migrate version 1, before a resume replaces the result that they are inferred from."""
    for (run,) in database.execute("SELECT run FROM runs").fetchall():
        database.executemany(_INSERT, [(run, *pause) for pause in inferred_pauses(database, run)])


def noted_pauses(database: sqlite3.Connection, run: int) -> list[Pause]:
    query = "SELECT paused, resumed, workers FROM resumes WHERE run = ? ORDER BY resumed"
    return list(map(Pause._make, database.execute(query, [run])))


def inferred_pauses(database: sqlite3.Connection, run: int) -> list[Pause]:
    """The pauses of a run in a log of version 1, as stretches in which no worker had a task.

    A result has the seconds of the call that made it, which gives the last resume. Earlier ones,
    and those of a run with no end, show only by their length.
    """
    query = "SELECT started, ended, result FROM runs WHERE run = ?"
    started, ended, result = database.execute(query, [run]).fetchone()
    last_call = np.inf if ended is None else ended - json.loads(result)["seconds"]
    if last_call <= started + CLOSING_SECONDS:
        return []
    query = "SELECT started, ended FROM tasks WHERE run = ? ORDER BY started"
    start, end = np.array(database.execute(query, [run]).fetchall()).reshape(-1, 2).T
    paused, resumed = np.maximum.accumulate(end)[:-1], start[1:]
    if not len(lengths := (resumed - paused).clip(0)):
        return []
    least = _UNSURE_SECONDS if result is None else _SURE_SECONDS
    usual = np.quantile(lengths, 0.5, method="lower")
    is_pause = (paused < last_call) & (lengths > max(least, _TIMES_USUAL * usual))
    around = lengths * ((paused < last_call) & (resumed > last_call - CLOSING_SECONDS))
    is_pause[around.argmax()] |= around.any()
    return list(map(Pause, paused[is_pause].tolist(), resumed[is_pause].tolist()))
