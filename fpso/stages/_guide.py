"""The point that a particle's neighbours pull it towards: `(key, swarm, neighbours) -> points`."""

from typing import Any

import numpy as np

from fpso._core.elementwise import Indices
from fpso._core.keys import Key
from fpso._core.order import beats
from fpso._core.swarm import Swarm
from fpso.stages._stage import Adapt, Guide, Topology, called, stage


def best_of(swarm: Swarm, neighbours: Indices) -> Any:
    """For each row of neighbours, the one with the best personal best; on a tie, the lowest."""
    order = swarm.ranking()
    rank = np.full(len(order) + 1, len(order))  # the padding, -1, gets the last rank
    rank[order] = np.arange(len(order))
    return order[rank[neighbours].min(axis=1)]


@stage
def best_neighbour() -> Guide:
    """The best personal best in the particle's neighbourhood."""
    return lambda key, swarm, neighbours: swarm.best_position[best_of(swarm, neighbours)]


@stage
def remembered(topology: Topology) -> tuple[Guide, Adapt]:
    """The best point that the particle's neighbourhood has ever shown it (Bortolotti and Izzo).

    Pass the strategy's own topology. It matters where neighbourhoods change, as `nearest`'s do.
    """
    called("topology", topology)

    def shown(swarm: Swarm, neighbours: Indices) -> Any:
        rows = np.broadcast_to(best_of(swarm, neighbours), len(swarm))
        now = np.column_stack([swarm.best_value, swarm.best_violation, swarm.best_position])[rows]
        before = swarm.memory.get("shown")
        if before is None or len(before) != len(now) or swarm.fresh.all():
            return now
        better = beats(now[:, 0], now[:, 1], before[:, 0], before[:, 1])
        return np.where(better[:, None], now, before)

    def update(key: Key, swarm: Swarm) -> Swarm:
        return swarm.remember(shown=shown(swarm, topology(key, swarm)))

    return lambda key, swarm, neighbours: shown(swarm, neighbours)[:, 2:], update
