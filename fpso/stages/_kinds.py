"""The kinds of stage, as the signatures that they must have."""

from typing import NamedTuple, Protocol

from fpso._core.box import Box
from fpso._core.elementwise import Array, Indices, Mask
from fpso._core.keys import Key
from fpso._core.swarm import Swarm


class Start(Protocol):
    """Where particles start: (n, d) positions."""

    def __call__(self, key: Key, count: int, box: Box, /) -> Array: ...


class FirstVelocity(Protocol):
    """How fast they start: (n, d) velocities."""

    def __call__(self, key: Key, position: Array, box: Box, /) -> Array: ...


class Topology(Protocol):
    """Who informs whom: (n, k) indices padded with -1, or (1, k) for all particles alike."""

    def __call__(self, key: Key, swarm: Swarm, /) -> Indices: ...


class Guide(Protocol):
    """The points that neighbours pull the particles towards: (n, d), or (1, d) for all alike."""

    def __call__(self, key: Key, swarm: Swarm, neighbours: Indices, /) -> Array: ...


class Velocity(Protocol):
    """The next (n, d) velocities."""

    def __call__(self, key: Key, swarm: Swarm, neighbours: Indices, /) -> Array: ...


class Position(Protocol):
    """The next (n, d) positions, in place of x + v. `velocity` is the next velocity."""

    def __call__(
        self, key: Key, swarm: Swarm, neighbours: Indices, velocity: Array, /
    ) -> Array: ...


class Boundary(Protocol):
    """What becomes of positions that may have left the box, and of their velocities."""

    def __call__(
        self, key: Key, position: Array, velocity: Array, box: Box, /
    ) -> tuple[Array, Array]: ...


class Adapt(Protocol):
    """Any change to the swarm, once an iteration and before its move."""

    def __call__(self, key: Key, swarm: Swarm, /) -> Swarm: ...


class Learn(Protocol):
    """What is made of the evaluations that have just come back, at the rows that are `told`.

    The swarm has their positions and values, and still its old personal bests. The rows that are
    `improved` in the swarm that is returned then become personal bests.
    """

    def __call__(self, swarm: Swarm, told: Mask, /) -> Swarm: ...


class Proposer(Protocol):
    """A way of searching that chooses particles' next points itself, in place of their flight.

    The particles `told` have been evaluated since the last call. It returns the swarm, with what it
    has noted in its memory, and (k, d) points for the first k of the `rows`. Any others fly.
    """

    def __call__(
        self, key: Key, swarm: Swarm, told: Indices, rows: Indices, /
    ) -> tuple[Swarm, Array]: ...


class Archive(Protocol):
    """Which points of a front to keep, as indices of the (k, m) values, which are to be minimised.

    No point dominates another. `points` is the most that the run's result will have.
    """

    def __call__(self, values: Array, points: int, /) -> Indices: ...


class Recommend(Protocol):
    """(k, d) points that a stage takes to be good, whatever luck the evaluations had with noise."""

    def __call__(self, swarm: Swarm, /) -> Array: ...


class Known(NamedTuple):
    """Scored points that the search never asked for, from best to worst, with a row for each.

    There may be very many, and the same point more than once. Those that failed come last.
    `values` has a column for each objective; with several, the order is that of the first.
    """

    position: Array
    value: Array
    violation: Array
    constraints: Array
    values: Array


class Inform(Protocol):
    """What a stage notes of known points. It may change the swarm's memory, and nothing else."""

    def __call__(self, swarm: Swarm, known: Known, /) -> Swarm: ...


class Schedule(Protocol):
    """A coefficient as a function of the run's progress, from 0 to 1."""

    def __call__(self, progress: float, /) -> float: ...


Coefficient = float | Schedule
