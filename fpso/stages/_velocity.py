"""The next velocity: `(key, swarm, neighbours) -> (n, d) array`.

x is a particle's position, v its velocity, p its personal best and g its guide.
"""

import math
from typing import Any

import numpy as np

from fpso._core import keys
from fpso._core.checks import choice, real
from fpso._core.elementwise import Indices, elementwise, select
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso.stages._coefficient import Coefficient, checked, current
from fpso.stages._guide import best_neighbour
from fpso.stages._stage import Guide, Velocity, called, stage


@elementwise
def pulled(w: Any, c1: Any, c2: Any, bits: Any, v: Any, x: Any, p: Any, g: Any) -> Any:
    r1, r2 = keys.unit_pair(bits)
    return w * v + c1 * r1 * (p - x) + c2 * r2 * (g - x)


@elementwise
def limited(v: Any, most: Any) -> Any:
    return select(v > most, most, select(v < -most, -most, v))


def as_given(w: float, c1: float, c2: float) -> tuple[float, float, float]:
    return w, c1, c2


def constricted(kappa: float, c1: float, c2: float) -> tuple[float, float, float]:
    """The (w, c1, c2) of the inertia rule that equals a constriction."""
    phi = c1 + c2
    if not phi > 4:
        raise ValueError(f"constriction needs coefficients that add up to more than 4, not {phi}")
    chi = 2 * kappa / (phi - 2 + math.sqrt(phi * phi - 4 * phi))
    return chi, chi * c1, chi * c2


def _factor_shape(factors: str, swarm: Swarm) -> tuple[int, int]:
    return len(swarm), swarm.box.dimensions if factors == "dimension" else 1


def _two_pulls(weights: Any, given: dict[str, Any], factors: str, guide: Guide | None) -> Velocity:
    coefficients = [checked(name, value) for name, value in given.items()]
    choice("factors", factors, ("dimension", "particle"))
    toward = best_neighbour() if guide is None else called("guide", guide)
    weights(*(c(0.0) if callable(c) else c for c in coefficients))

    def velocity(key: Key, swarm: Swarm, neighbours: Indices) -> Any:
        w, c1, c2 = weights(*(current(c, swarm) for c in coefficients))
        bits = keys.bits(key, _factor_shape(factors, swarm))
        g = toward(keys.fold(key, -1), swarm, neighbours)
        return pulled(w, c1, c2, bits, swarm.velocity, swarm.position, swarm.best_position, g)

    return velocity


@stage
def inertia(
    w: Coefficient = 0.7298,
    c1: Coefficient = 1.49618,
    c2: Coefficient = 1.49618,
    factors: str = "dimension",
    guide: Guide | None = None,
) -> Velocity:
    """v = w v + c1 r1 (p - x) + c2 r2 (g - x) (Shi and Eberhart, 1998).

    r1 and r2 are uniform in [0, 1), drawn for each "dimension" or once for each "particle".
    The guide is `best_neighbour` by default.

    >>> inertia(w=0.5, factors="particle")
    inertia(w=0.5, factors='particle')
    """
    return _two_pulls(as_given, {"w": w, "c1": c1, "c2": c2}, factors, guide)


@stage
def constriction(
    c1: Coefficient = 2.05,
    c2: Coefficient = 2.05,
    kappa: Coefficient = 1.0,
    factors: str = "dimension",
    guide: Guide | None = None,
) -> Velocity:
    """v = chi (v + c1 r1 (p - x) + c2 r2 (g - x)) (Clerc and Kennedy, 2002).

    chi = 2 kappa / (phi - 2 + sqrt(phi² - 4 phi)), where phi = c1 + c2 must be above 4.

    >>> round(constricted(1.0, 2.05, 2.05)[0], 4)
    0.7298
    """
    return _two_pulls(constricted, {"kappa": kappa, "c1": c1, "c2": c2}, factors, guide)


@stage
def fully_informed(
    phi: Coefficient = 4.1, kappa: Coefficient = 1.0, factors: str = "dimension"
) -> Velocity:
    """v = chi (v + phi mean_k r_k (p_k - x)), over all neighbours k, with `constriction`'s chi.

    From Mendes, Kennedy and Neves (2004). It suits small neighbourhoods, such as `von_neumann`.
    """
    phi, kappa = checked("phi", phi), checked("kappa", kappa)
    choice("factors", factors, ("dimension", "particle"))
    constricted(1.0, phi(0.0) if callable(phi) else phi, 0.0)

    def velocity(key: Key, swarm: Swarm, neighbours: Indices) -> Any:
        chi, strength, _ = constricted(current(kappa, swarm), current(phi, swarm), 0.0)
        present, pull = neighbours >= 0, np.zeros_like(swarm.position)
        for k, column in enumerate(neighbours.T):
            r = keys.uniform(keys.fold(key, k), _factor_shape(factors, swarm)) * present[:, [k]]
            pull += r * (swarm.best_position[column] - swarm.position)
        return chi * swarm.velocity + strength * pull / present.sum(axis=1, keepdims=True)

    return velocity


@stage
def speed_limit(velocity: Velocity, share: Coefficient = 0.5) -> Velocity:
    """Clamp another rule's velocity to ±share x the width of the bounds, in each dimension.

    >>> speed_limit(inertia(), 0.2)
    speed_limit(velocity=inertia(), share=0.2)
    """
    called("velocity", velocity)
    share = checked("share", share) if callable(share) else real("share", share, positive=True)

    def clamped(key: Key, swarm: Swarm, neighbours: Indices) -> Any:
        return limited(velocity(key, swarm, neighbours), current(share, swarm) * swarm.box.width)

    return clamped
