"""What a built-in stage needs to move just the rows that it is asked for.

Within a window, a table of neighbours with no columns stands for everyone.
"""

import numpy as np
from numpy.typing import NDArray

from fpso._core import keys, order
from fpso._core.elementwise import Indices, Kind
from fpso._core.keys import Key
from fpso._core.swarm import Swarm, moving


def own(swarm: Swarm, array: NDArray[Kind]) -> NDArray[Kind]:
    """The moving particles' rows of an array."""
    first, last = moving(swarm)
    return array[first:last]


def own_key(key: Key, swarm: Swarm, columns: int) -> Key:
    """The key that gives the moving particles' rows of a random table with that many columns."""
    return keys.skip(key, moving(swarm)[0] * columns)


def own_bits(key: Key, swarm: Swarm, columns: int) -> NDArray[np.uint64]:
    first, last = moving(swarm)
    return keys.bits(own_key(key, swarm, columns), (last - first, columns))


def everyone(swarm: Swarm) -> Indices:
    return np.arange(len(swarm)).reshape(1, len(swarm))


def listed(swarm: Swarm, neighbours: Indices) -> Indices:
    return neighbours if neighbours.shape[1] else everyone(swarm)


def best_of(swarm: Swarm, neighbours: Indices) -> Indices:
    """For each row of neighbours, the one with the best personal best; on a tie, the lowest."""
    table = np.asarray(neighbours)
    if not table.shape[1]:
        return np.array([swarm.leader])
    return order.leaders(swarm.best_value, swarm.best_violation, table)
