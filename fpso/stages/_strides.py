"""A velocity rule for strategies whose particles are placed, so that other rules can wrap it."""

import numpy as np

from fpso._core.elementwise import Array, Indices
from fpso._core.keys import Key, fold
from fpso._core.swarm import Swarm
from fpso._core.tables import with_rows
from fpso.stages._kinds import Proposer, Topology, Velocity
from fpso.stages._stage import for_one_objective, stage
from fpso.stages._velocity import inertia

_STRIDES = "proposed strides"
_TOPOLOGY, _VELOCITY = -1, -2  # children of the proposer's key


@for_one_objective
@stage
def as_proposed() -> Velocity:
    """A velocity rule that takes a particle to the point that the strategy's proposer has chosen.

    With this inside another rule, such as `speed_limit`, that rule decides where placed particles
    go, and the proposer runs in NumPy. Particles that are not placed move by `inertia()`.

    Examples:
        >>> import fpso
        >>> slow = fpso.stages.speed_limit(as_proposed(), 0.01)
        >>> strategy = fpso.strategies.default().replace(velocity=slow)
        >>> swarm = fpso.minimize(sum, [(0, 1)] * 2, strategy=strategy, iterations=3).swarm
        >>> bool(abs(swarm.velocity).max() < 0.0101)
        True
    """
    fly = inertia().function

    def velocity(key: Key, swarm: Swarm, neighbours: Indices) -> Array:
        strides = swarm.memory.get(_STRIDES)
        return fly(key, swarm, neighbours) if strides is None else strides

    return velocity


def steered(
    propose: Proposer,
    topology: Topology,
    velocity: Velocity,
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
) -> tuple[Swarm, Array]:
    """The proposals, after the velocity rule has had its say on the strides to them."""
    swarm, aims = propose(key, swarm, told, rows)
    if not len(rows := rows[: len(aims)]):
        return swarm, aims
    strides = aims - swarm.position[rows]
    shown = swarm.remember(**{_STRIDES: with_rows(np.zeros(swarm.position.shape), rows, strides)})
    v = velocity(fold(key, _VELOCITY), shown, topology(fold(key, _TOPOLOGY), shown))[rows]
    return swarm, np.where(v == strides, aims, swarm.position[rows] + v)
