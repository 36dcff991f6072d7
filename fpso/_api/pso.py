"""`pso`: the pure core, for users who write the loop themselves."""

from collections.abc import Callable
from typing import Any

from fpso import strategies
from fpso._api.algorithm import Algorithm
from fpso._api.pairs import check_pairs
from fpso._core.box import Box, make_box
from fpso._core.checks import choice, flag, function
from fpso._evaluate.native import is_problem
from fpso.stages import Strategy

WHOLE_BOX = "bounds"


def part_of_box(start_range: Any) -> Any:
    """The start range, or None if it is the word for the whole box."""
    if not isinstance(start_range, str):
        return start_range
    choice("start_range", start_range, [WHOLE_BOX])
    return None


def box_of(fun: Any, bounds: Any, start_range: Any = None) -> Box:
    check_pairs("bounds", bounds)
    check_pairs("start_range", start_range)
    if bounds is None and is_problem(fun):
        bounds, start_range = fun.bounds, fun.start_range if start_range is None else start_range
    start_range = part_of_box(start_range)
    if bounds is None:
        raise TypeError("bounds are missing; give one (low, high) pair for each variable")
    box = make_box(bounds, start_range)
    if is_problem(fun) and box.dimensions != len(fun.bounds):
        raise ValueError(
            f"bounds has {box.dimensions} pairs, but {fun!r} has {len(fun.bounds)} variables"
        )
    return box


def pso(
    fun: Callable[..., Any] | None,
    bounds: Any = None,
    strategy: str | Strategy = "default",
    batch: bool = False,
    *,
    start_range: Any = None,
) -> Algorithm:
    """Return a strategy as an `Algorithm` of pure functions, for a loop that you write yourself.

    Each function takes a `Swarm`, and returns a new one. Random numbers come from a `Key`, so the
    same key and swarm always give the same result. To just solve a problem, use `minimize`.

    >>> import fpso
    >>> algorithm = pso(lambda x: x @ x, [(-5, 5)] * 2, strategy="classic")
    >>> k0, k1 = fpso.split(fpso.key(7), 2)
    >>> swarm = algorithm.init(k0, particles=40)
    >>> algorithm.step(k1, swarm).iteration, swarm.iteration
    (1, 0)

    - `fun` is the objective to minimise, or None if you evaluate the points yourself.
    - `bounds` has a (low, high) pair for each variable. Named variables are not taken here.
    - `strategy`, `batch` and `start_range` are as for `minimize`.
    """
    if fun is not None:
        function("the objective", fun)
    box = box_of(fun, bounds, start_range)
    return Algorithm(fun, box, strategies.get(strategy), flag("batch", batch) or is_problem(fun))
