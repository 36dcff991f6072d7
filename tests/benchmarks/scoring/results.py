"""The errors that optimisers reach, measured once and kept on disk."""

import contextlib
import sqlite3
import zlib

from scoring.attempt import Attempt, Finished


def measured(optimise, row, name, run):
    """The error of one run on one problem."""
    problem, seed = row.problems[name](), zlib.crc32(f"{name} {run}".encode()) % 2**30
    attempt = Attempt(problem, row.budget(problem), seed, row.enough, row.noisy)
    with contextlib.suppress(Finished):
        optimise(attempt, row)
    return attempt.error


class Results:
    """A file of errors by optimiser and run."""

    def __init__(self, path):
        self._file = sqlite3.connect(path, timeout=60, isolation_level=None)
        self._file.execute("PRAGMA synchronous = OFF")
        columns = "optimiser, run, error, PRIMARY KEY (optimiser, run)"
        self._file.execute(f"CREATE TABLE IF NOT EXISTS errors ({columns})")

    def errors(self, label, optimise, row):
        """For each of the row's problems, the error of each run."""
        runs = range(row.runs)
        return {p: [self._error(label, optimise, row, p, r) for r in runs] for p in row.problems}

    def forget(self, label):
        self._file.execute("DELETE FROM errors WHERE optimiser = ?", (label,))

    def _error(self, label, optimise, row, name, run):
        terms = row.evaluations, row.per_variable, row.enough, row.noisy, row.particles
        key = label, repr((name, run, *terms, row.schedule))
        query = "SELECT error FROM errors WHERE optimiser = ? AND run = ?"
        if kept := self._file.execute(query, key).fetchone():
            return kept[0]
        error = measured(optimise, row, name, run)
        self._file.execute("INSERT OR REPLACE INTO errors VALUES (?, ?, ?)", (*key, error))
        return error
