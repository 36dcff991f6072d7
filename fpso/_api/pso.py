"""`pso`: the pure core, for users who write the loop themselves."""

from collections.abc import Callable
from typing import Any

from fpso import strategies
from fpso._api.algorithm import Algorithm
from fpso._api.bounds import box_of
from fpso._api.fronts import require_single
from fpso._core.checks import flag, function
from fpso._evaluate.native import is_problem
from fpso.stages import Strategy


def pso(
    fun: Callable[..., Any] | None,
    bounds: Any = None,
    strategy: str | Strategy = "default",
    batch: bool = False,
    *,
    start_range: Any = None,
    compiled: bool | None = None,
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
    - `strategy`, `batch`, `start_range` and `compiled` are as for `minimize`.
    """
    if fun is not None:
        function("the objective", fun)
    box, chosen = box_of(fun, bounds, start_range), strategies.get(strategy)
    require_single(fun, [chosen], None)
    compiled = None if compiled is None else flag("compiled", compiled)
    return Algorithm(fun, box, chosen, flag("batch", batch) or is_problem(fun), compiled)
