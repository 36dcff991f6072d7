"""What happens outside the box: `(key, position, velocity, box) -> (position, velocity)`.

Each rule is a formula for one coordinate that has left its bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpso._core import keys
from fpso._core.box import Box
from fpso._core.elementwise import Array, between, clip, elementwise, select
from fpso._core.keys import Key
from fpso.stages._stage import Boundary, stage


@elementwise
def outside(x: Any, low: Any, high: Any) -> Any:
    return (x < low) | (x > high)


@elementwise
def clamped(x: Any, v: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return clip(x, low, high), v


@elementwise
def absorbed(x: Any, v: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return clip(x, low, high), 0.0


@elementwise
def _laps(x: Any, low: Any, high: Any) -> tuple[Any, Any]:
    widths = (x - low) / (high - low)
    laps = np.floor(widths)
    return laps, widths - laps


@elementwise
def reflected(x: Any, v: Any, low: Any, high: Any) -> tuple[Any, Any]:
    laps, rest = _laps(x, low, high)
    turned = laps != 2.0 * np.floor(laps / 2.0)
    return between(low, high, select(turned, 1.0 - rest, rest)), select(turned, -v, v)


@elementwise
def wrapped(x: Any, v: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return between(low, high, _laps(x, low, high)[1]), v


@elementwise
def resampled(bits: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return between(low, high, keys.unit(bits)), 0.0


def _boundary(rule: Callable[..., tuple[Any, Any]]) -> Boundary:
    def confine(key: Key, position: Array, velocity: Array, box: Box) -> tuple[Array, Array]:
        if box.holds(position):
            return position, velocity
        cells = np.flatnonzero(outside(position, box.low, box.high))
        columns = cells % box.dimensions
        x, v = position.flatten(), velocity.flatten()
        if rule is resampled:
            given: Any = (keys.output(np.uint64(key), cells.astype(np.uint64) + 1),)
        else:
            given = x[cells], v[cells]
        x[cells], v[cells] = rule(*given, box.low[columns], box.high[columns])
        return x.reshape(position.shape), v.reshape(position.shape)

    return confine


@stage
def clamp() -> Boundary:
    """Stop at the wall, and keep the velocity."""
    return _boundary(clamped)


@stage
def absorb() -> Boundary:
    """Stop at the wall, and set that component of the velocity to 0."""
    return _boundary(absorbed)


@stage
def reflect() -> Boundary:
    """Bounce off the walls, as often as it takes, turning the velocity round each time.

    >>> reflect()(None, np.array([[1.25]]), np.array([[0.5]]), Box([0], [1], [0], [1]))
    (array([[0.75]]), array([[-0.5]]))
    """
    return _boundary(reflected)


@stage
def wrap() -> Boundary:
    """Come back in at the opposite wall, and keep the velocity. For periodic variables."""
    return _boundary(wrapped)


@stage
def resample() -> Boundary:
    """Draw the coordinate anew within its bounds, and set that component of the velocity to 0."""
    return _boundary(resampled)


BOUNDARIES = (clamp, absorb, reflect, wrap, resample)


def is_built_in(boundary: Boundary) -> bool:
    """Unlike a user's rule, such a one is known to change nothing inside the box."""
    return getattr(boundary, "factory", None) in BOUNDARIES
