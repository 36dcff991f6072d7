"""Named strategies. Each is a short recipe of public stages, and its name is short for it."""

from collections.abc import Callable

from fpso import _default, stages
from fpso._core.checks import choice, flag
from fpso.stages import Coefficient, Strategy

__all__ = [
    "bare_bones",
    "classic",
    "clpso",
    "default",
    "default_front",
    "get",
    "names",
    "rabanal",
    "smpso",
    "spso2011",
    "trento",
    "turbulent",
    "zhi",
]


def default() -> Strategy:
    """The strategy for those who choose none. It may improve from one release to the next.

    A local model shares the particles with an evolution strategy and a differential evolution,
    which take turns, and with a search along the axes between their turns. These place every
    particle, so none flies. If you `replace` its `first_velocity`, `topology` or `position`, or its
    `velocity` by a rule that does not wrap the old one, you get `turbulent` with that change.
    """
    return _default.recipe()


def turbulent() -> Strategy:
    """The default of fpso 1.0: a small swarm with learned random kicks, which restarts larger."""
    return _default.turbulent()


def classic(
    w: Coefficient = 0.7298, c1: Coefficient = 1.49618, c2: Coefficient = 1.49618
) -> Strategy:
    """Global best with inertia, random factors for each dimension, and absorbing walls."""
    return Strategy(velocity=stages.inertia(w, c1, c2))


def rabanal(w: Coefficient = -0.16, c1: Coefficient = 1.89, c2: Coefficient = 2.12) -> Strategy:
    """Rabanal, Rodríguez and Rubio's. It does best when the optimum is on the box's diagonal."""
    return Strategy(
        first_velocity=stages.from_far_bound(),
        velocity=stages.inertia(w, c1, c2, factors="particle"),
        boundary=stages.clamp(),
        size=100,
    )


def trento(
    w: Coefficient = 0.7298, c1: Coefficient = 1.49618, c2: Coefficient = 1.49618, k: int = 3
) -> Strategy:
    """Bortolotti and Izzo's: the k nearest particles inform, and what they show is remembered.

    Their report gives no coefficients or speed limit, so these are the usual ones.
    """
    near, most = stages.nearest(k), 0.5
    return Strategy(
        first_velocity=stages.random_velocity(most / 3),
        topology=near,
        velocity=stages.speed_limit(stages.inertia(w, c1, c2, guide=stages.remembered(near)), most),
        size=20,
    )


def zhi(w: Coefficient | None = None, c1: Coefficient = 2.0, c2: Coefficient = 2.0) -> Strategy:
    """Zhi, Wang, Fan and Yang's: by default inertia falls from 1.1 to 0.4 over 6,000 iterations.

    The speed limit is the usual one, half the width of the bounds.
    """
    falling = stages.linear(1.1, 0.4, iterations=6000) if w is None else w
    return Strategy(velocity=stages.speed_limit(stages.inertia(falling, c1, c2), 0.5), size=30)


def clpso(w: Coefficient | None = None, c: Coefficient = 1.49445, gap: int = 7) -> Strategy:
    """Comprehensive learning, by Liang, Qin, Suganthan and Baskar. It suits many local minima.

    By default inertia falls from 0.9 to 0.4 over the run. A particle that would leave the box
    stops at the wall, where the paper lets it fly on unevaluated.
    """
    falling, most = stages.linear(0.9, 0.4) if w is None else w, 0.2
    pull = stages.inertia(falling, 0.0, c, guide=stages.comprehensive_learning(gap))
    return Strategy(
        first_velocity=stages.random_velocity(most), velocity=stages.speed_limit(pull, most)
    )


def bare_bones() -> Strategy:
    """Kennedy's: no velocity; each particle samples a normal between its own and the best point."""
    return Strategy(
        first_velocity=stages.at_rest(),
        velocity=stages.no_velocity(),
        position=stages.gaussian_sampling(),
        size=20,
    )


def spso2011(informs: int = 3) -> Strategy:
    """Clerc's Standard PSO 2011: random informants, and a move that prefers no axes."""
    return Strategy(
        first_velocity=stages.full_difference(),
        topology=stages.adaptive_random(informs),
        velocity=stages.hypersphere(),
        boundary=stages.rebound(),
    )


def default_front() -> Strategy:
    """The strategy of `pareto` for those who choose none. It may improve from release to release.

    An evolutionary search places every particle, so none flies.
    """
    return Strategy(
        first_velocity=stages.at_rest(),
        velocity=stages.no_velocity(),
        boundary=stages.clamp(),
        propose=stages.front_evolution(),
        archive=stages.gap_archive(),
        size=stages.swarm_for_front(),
    )


def smpso() -> Strategy:
    """The speed-constrained swarm for several objectives, by Nebro, Durillo and others.

    From Nebro, Durillo, García-Nieto, Coello Coello, Luna and Alba, "SMPSO: A New PSO-based
    Metaheuristic for Multi-objective Optimization". A particle that meets a wall stops there.
    """
    return Strategy(
        first_velocity=stages.at_rest(),
        velocity=stages.speed_limit(stages.speed_constrained(), 0.5),
        position=stages.polynomial_mutation(),
        learn=stages.unless_dominated(),
        archive=stages.crowding_archive(),
        size=100,
    )


_FOR_ONE = default, turbulent, classic, rabanal, trento, zhi, clpso, bare_bones, spso2011
_FOR_SEVERAL = default_front, smpso
_RECIPES: dict[str, Callable[[], Strategy]] = {f.__name__: f for f in _FOR_ONE + _FOR_SEVERAL}


def names(*, pareto: bool = False) -> tuple[str, ...]:
    """The names that `strategy=` accepts in `minimize`, or else in `pareto`."""
    return tuple(f.__name__ for f in (_FOR_SEVERAL if flag("pareto", pareto) else _FOR_ONE))


def get(strategy: str | Strategy) -> Strategy:
    """The strategy of that name. A strategy is returned as it is.

    >>> get("classic") == classic()
    True
    """
    if isinstance(strategy, Strategy):
        return strategy
    if not isinstance(strategy, str):
        advice = "call it first" if callable(strategy) else "give a name or an fpso.Strategy"
        raise TypeError(f"strategy is {strategy!r}; {advice}")
    return _RECIPES[choice("strategy", strategy, _RECIPES)]()
