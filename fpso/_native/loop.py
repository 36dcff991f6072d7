"""Many iterations in one call of machine code: the same `ask` and `tell`, in a loop."""

from typing import Protocol

from fpso._core.elementwise import Array
from fpso._core.keys import Key, fold
from fpso._core.order import reaches
from fpso._core.swarm import Swarm
from fpso._search.iteration import Tell
from fpso.stages._kinds import Adapt


class Evaluate(Protocol):
    """From the points, and the count of evaluations before them, to their scores."""

    def __call__(self, points: Array, before: int, /) -> tuple[Array, Array, Array]: ...


class Keep(Protocol):
    """It keeps the swarm, which so outlasts any error, and says whether there is time for more."""

    def __call__(self, swarm: Swarm, /) -> bool: ...


class Loop(Protocol):
    def __call__(
        self, steps: Key, swarm: Swarm, until: int, target: float, evaluate: Evaluate, keep: Keep, /
    ) -> bool: ...


def iterate(
    steps: Key,
    swarm: Swarm,
    until: int,
    target: float,
    evaluate: Evaluate,
    keep: Keep,
    ask: Adapt,
    tell: Tell,
) -> bool:
    """Step at least once, and on to iteration `until` or the `target`, while there is time.

    It returns False if the budget cannot pay for the next iteration.
    """
    while True:
        swarm = ask(fold(steps, swarm.iteration + 1), swarm)
        if swarm.budget is not None and swarm.evaluations + len(swarm) > swarm.budget:
            return False
        values, violations, terms = evaluate(swarm.position, swarm.evaluations)
        swarm = tell(len(swarm), swarm, values, violations, terms)
        is_reached = reaches(swarm.best.value, swarm.best.violation, target)
        if not keep(swarm) or swarm.iteration >= until or is_reached:
            return True
