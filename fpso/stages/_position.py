"""Setting positions directly: `(key, swarm, neighbours, velocity) -> (n, d) array`."""

import numpy as np

from fpso._core import keys
from fpso._core.distributions import bell
from fpso._core.elementwise import Array, Cell, Indices, each
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso.stages._guide import guide_or_best
from fpso.stages._kernel import built_in
from fpso.stages._kinds import Guide, Position
from fpso.stages._stage import stage
from fpso.stages._window import own, own_bits


def _sampled(bits: Cell, p: Cell, g: Cell) -> Cell:
    return (p + g) / 2 + np.abs(p - g) * bell(bits)


def _gaussian_sampling(
    key: Key, swarm: Swarm, neighbours: Indices, velocity: Array, guide: Guide
) -> Array:
    bits = own_bits(key, swarm, swarm.box.dimensions)
    g = guide(keys.fold(key, -1), swarm, neighbours)
    position: Array = each(_sampled, bits, own(swarm, swarm.best_position), g)
    return position


@stage
def gaussian_sampling(guide: Guide | None = None) -> Position:
    """A position rule that draws each coordinate between the personal best p and the guide g.

    The distribution is normal, with the mean `(p + g) / 2` and the deviation `|p - g|`. From
    Kennedy, "Bare Bones Particle Swarms".

    Arguments:
        guide: the stage that gives g. By default it is `best_neighbour()`.
    """
    return built_in(Position, _gaussian_sampling, guide_or_best(guide))
