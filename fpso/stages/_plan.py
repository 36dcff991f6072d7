"""How the proposers plan by the budget. Each decides alone, and these keep them in step."""

import math
from collections.abc import Callable

from fpso._core.elementwise import Cell, each
from fpso._core.powers import log
from fpso._core.swarm import Swarm
from fpso._core.tables import count_of
from fpso.stages._stage import stage

_FIRST_PLAN, _PLAN_GROWTH = 200, 4  # evaluations for each variable, if there is no budget
_ROOM, _AMPLE_ROOM = 400.0, 7000.0  # evaluations for each variable, and in all
_LEARNING, _LEAST_LEARNING = 52.0, 3000.0  # evaluations for each pair of variables, and in all
_EARLY = 0.3  # of the plan
_ROUNDS, _FEWEST_PARTICLES = 100.0, 4.0


def plan_of(swarm: Swarm) -> int:
    """The evaluations to plan for: the budget, or a number that grows whenever it is reached."""
    if swarm.budget is not None and swarm.evaluations < swarm.budget:
        return swarm.budget + 0
    plan = _FIRST_PLAN * swarm.box.dimensions
    while plan <= swarm.evaluations:
        plan *= _PLAN_GROWTH
    return plan


def has_room(swarm: Swarm) -> bool:
    """Whether enough of the plan is left for a large population to converge."""
    left = plan_of(swarm) - swarm.evaluations
    return left > min(_ROOM * swarm.box._free_count, _AMPLE_ROOM) and not swarm.noisy


def time_to_learn(swarm: Swarm) -> float:
    """The evaluations in which an evolution strategy gets to the bottom of a hard valley."""
    return _LEARNING * swarm.box._free_count * swarm.box._free_count + _LEAST_LEARNING


def is_early(swarm: Swarm) -> bool:
    return swarm.evaluations < min(time_to_learn(swarm) / 2, _EARLY * plan_of(swarm))


def is_at_a_constraint(swarm: Swarm) -> bool:
    """Whether a feasible point is known, and some of the latest ones break a constraint."""
    return swarm.best.violation == 0 and count_of(each(_is_broken, swarm.violation)) > 0


def _is_broken(violation: Cell) -> Cell:
    return (violation > 0) & (violation < math.inf)


def usual_offspring(dimensions: int) -> int:
    return max(6, 4 + int(3 * log(dimensions)))


@stage
def swarm_for_budget() -> Callable[[int, int | None], int]:
    """A strategy's `size`: 4 + 3 ln d particles for d variables, or fewer with a small budget.

    It is at least 6 with an ample budget, and never below 4. A model learns more from many small
    rounds than from a few large ones.

    Examples:
        >>> size = swarm_for_budget()
        >>> size(10, None), size(1000, None), size(10, 200)
        (10, 24, 4)
    """

    def size(dimensions: int, evaluations: int | None) -> int:
        affordable = (evaluations or math.inf) / (_ROUNDS * math.sqrt(dimensions))
        return int(max(_FEWEST_PARTICLES, min(usual_offspring(dimensions), affordable)))

    return size
