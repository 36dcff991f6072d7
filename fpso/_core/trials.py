"""Trials, which are points that are out for evaluation, and the scores that come back for them."""

from collections.abc import Sequence
from typing import NamedTuple

from fpso._core.elementwise import Array


class Trials(NamedTuple):
    """Trials of one island, as columns. Trial `ids[i]` has particle `rows[i]` at `positions[i]`.

    An id is unique within a run, and does not depend on where or when the trial is evaluated.
    """

    ids: Sequence[int]
    island: int
    rows: Sequence[int]
    positions: Array


class Scores(NamedTuple):
    """The values of some trials, and their violations of the constraints, with a row for each."""

    ids: Sequence[int]
    values: Array
    violations: Array


class Scored(NamedTuple):
    """A scored point. `particle` is the row that proposed it, or None if it was never asked for."""

    particle: int | None
    position: Array
    value: float
    violation: float
