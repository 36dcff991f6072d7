"""Random kicks whose size and shape are learned from which particles did well.

Everything here is in shares of the box's width. The shape is a matrix A, and "whitened" steps
are those multiplied by its inverse. With many variables A is diagonal, and kept as a vector.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fpso._records import keys
from fpso._records.checks import whole
from fpso._records.elementwise import Array, Indices
from fpso._records.keys import Key
from fpso._records.swarm import Swarm
from fpso.stages._centre import centre_of, centre_weights, merits, standings
from fpso.stages._linear_algebra import absolute, free_count, identity, one_thread, relative
from fpso.stages._stage import Adapt, Velocity, called, stage

# Factors on the rates of Hansen's tutorial, tuned for a swarm.
_SIZE_RATE, _CONTRAST_RATE, _PATH_RATE, _AXES_RATE = 1.5, 1.3, 0.7, 0.5
_FIRST_SIZE = 0.7  # of the swarm's spread
_LARGEST_SIZE = 0.3  # about the spread of points scattered over the whole box
_VARIABLES_PER_DELAY = 15  # a large shape is slow both to learn and to invert, so it can wait
_PREFIX = "turbulence_"
_TINY = 1e-300


class _State(NamedTuple):
    size: Any
    shape: Array
    inverse: Array
    lesson: Array  # what has been learned since the shape was last changed
    path: Array  # the centre's recent whitened moves, fading
    centre: Array
    origin: Array  # the positions from which the particles last moved


_NAMES = tuple(_PREFIX + name for name in _State._fields)


class _Rates(NamedTuple):
    contrast: Array  # a weight for each rank; they add up to 0
    path: float
    mass: float  # how many particles the centre averages, in effect
    along_path: float
    axes: float  # how much faster the diagonal learns, having fewer numbers to learn


@functools.lru_cache(maxsize=16)
def _rates(count: int, d: int, full: bool) -> _Rates:
    merit, mass = merits(count), 1 / float(np.square(centre_weights(count)).sum())
    contrast = merit / np.where(merit > 0, merit[merit > 0].sum(), -merit[merit < 0].sum())
    rate = min(0.5, _CONTRAST_RATE * 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
    axes = max(1.0, min((_AXES_RATE if full else 1.0) * (d + 2) / 3, 0.5 / rate))
    path = (mass + 2) / (d + mass + 5)
    return _Rates(rate * contrast, path, mass, _PATH_RATE * 2 / ((d + 1.3) ** 2 + mass), axes)


def _recall(memory: Mapping[str, Any]) -> _State | None:
    return _State(*(memory[name] for name in _NAMES)) if _NAMES[0] in memory else None


def _first_state(swarm: Swarm, coupled: int) -> _State:
    """Round kicks, a little smaller than the swarm."""
    d, centre = free_count(swarm.box), centre_of(swarm.position, standings(swarm))
    spread = math.sqrt(np.square(relative(swarm.position - centre, swarm.box)).mean())
    shape = np.eye(d) if d <= coupled else np.ones(d)
    size = _FIRST_SIZE * (spread if spread > 1e-12 else _LARGEST_SIZE)
    return _State(size, shape, shape, np.zeros_like(shape), np.zeros(d), centre, swarm.position)


def _times(matrix: Array, steps: Array) -> Any:
    return steps * matrix if matrix.ndim == 1 else steps @ matrix.T


def _aimed_at(swarm: Swarm, origin: Array) -> Array:
    """The positions, but beyond the wall for particles that the wall stopped.

    Steps cut short would teach the kicks to shun the walls, and so an optimum that lies on one.
    """
    x, box = swarm.position, swarm.box
    stopped = (x == box.low) | (x == box.high)
    if origin.shape != x.shape or not np.count_nonzero(stopped):
        return x
    aim = origin + swarm.velocity
    return np.where(stopped & ((aim < box.low) | (aim > box.high)), aim, x)


def _learned(state: _State, swarm: Swarm) -> _State:
    order, d = standings(swarm), len(state.path)
    rates, weights = _rates(len(order), d, state.shape.ndim == 2), centre_weights(len(order))
    centre = centre_of(swarm.position, order)
    aims = _aimed_at(swarm, state.origin).take(order, axis=0)
    z = _times(state.inverse, relative(aims - state.centre, swarm.box))
    squares = np.einsum("ij,ij->i", z, z) / d + _TINY
    stride = float(weights @ np.sqrt(squares[: len(weights)]))
    shift = _times(state.inverse, relative(centre - state.centre, swarm.box))
    gain = math.sqrt(rates.path * (2 - rates.path) * rates.mass) / stride
    path = (1 - rates.path) * state.path + gain * shift
    straightness = math.sqrt(path @ path / (d - 0.5)) - 1
    size = state.size * math.exp(min(1, _SIZE_RATE * rates.path / (1 + rates.path) * straightness))
    # Only directions count, so that one far-flung particle cannot take over the lesson.
    lesson = state.lesson + _lesson(z, rates.contrast / squares, path, rates, state.shape.ndim == 2)
    state = _State(size, state.shape, state.inverse, lesson, path, centre, swarm.position)
    due = lesson.ndim == 1 or swarm.iteration % (1 + d // _VARIABLES_PER_DELAY) == 0
    return _reshaped(state, rates) if due else state


def _lesson(z: Array, weights: Array, path: Array, rates: _Rates, full: bool) -> Any:
    if not full:
        return weights @ np.square(z) + rates.along_path * (path * path - 1)
    return (z.T * weights) @ z + rates.along_path * (path[:, None] * path - identity(len(path)))


def _reshaped(state: _State, rates: _Rates) -> _State:
    """A = A exp(lesson / 2). To second order that is never singular, and needs no eigenvectors."""
    inverse: Any
    if state.lesson.ndim == 1:
        shape = state.shape * np.exp(np.clip(state.lesson * (rates.axes / 2), -0.5, 0.5))
        inverse, reach = 1 / shape, shape.max()
    else:
        one = identity(len(state.path))
        half = state.lesson * (0.5 + one * ((rates.axes - 1) / 2))
        half /= max(1.0, 2 * np.abs(half).max())
        shape = state.shape @ (one + half + half @ half / 2)
        inverse = np.linalg.inv(shape)
        reach = math.sqrt(np.einsum("ij,ij->i", shape, shape).max())
    size = min(state.size * reach, _LARGEST_SIZE)
    return _State(size, shape / reach, inverse * reach, 0 * state.lesson, *state[4:])


def _next_state(swarm: Swarm, coupled: int) -> _State:
    state = _recall(swarm.memory)
    if state is not None and len(swarm) > 1:
        try:
            with one_thread:
                state = _learned(state, swarm)
            if math.isfinite(state.size + state.lesson.sum()):
                return state
        except np.linalg.LinAlgError:
            pass  # a shape too thin for floating point is begun again, like one that overflowed
    return _first_state(swarm, coupled)


def _noise(key: Key, count: int, d: int, deviation: float) -> Any:
    """Uniform numbers of mean 0. Sixteen bits each are plenty, and four times as quick to draw."""
    whole_numbers = keys.bits(key, (count * d + 3) // 4).view(np.int16)[: count * d]
    return (whole_numbers.reshape(count, d) + 0.5) * (deviation * math.sqrt(12) / 2**16)


@stage
def turbulence(velocity: Velocity, coupled: int = 200) -> tuple[Velocity, Adapt]:
    """Add a random kick s A u to another rule's velocity, and learn its size s and its shape A.

    u is uniform with unit variance. s grows while the swarm's centre keeps its direction, and
    shrinks while it doubles back. A stretches towards where the better half of the particles went
    and away from where the worse half did, so it comes to lie along valleys. Only ranks are used.
    The first is Hansen and Ostermeier's cumulative step-size adaptation; the second is the active
    covariance update of Jastrebski and Arnold, in the exponential form of Glasmachers and others.

    With up to `coupled` variables A is a full matrix. With more it is diagonal, so time and memory
    are linear in the dimensions. A swarm has one A, so use this stage once in a strategy.

    >>> import fpso
    >>> strategy = fpso.Strategy(velocity=turbulence(fpso.stages.attraction()), size=8)
    >>> valley = lambda x: (x[0] + x[1] - 1) ** 2 + 1e6 * (x[0] - x[1]) ** 2
    >>> algorithm = fpso.pso(valley, [(-3, 2), (-1, 4)], strategy=strategy)
    >>> swarm = algorithm.init(fpso.key(0))
    >>> for key in fpso.split(fpso.key(1), 300):
    ...     swarm = algorithm.step(key, swarm)
    >>> swarm.best.position.round(4)
    array([0.5, 0.5])
    """
    called("velocity", velocity)
    coupled = whole("coupled", coupled)

    def update(key: Key, swarm: Swarm) -> Swarm:
        if np.count_nonzero(swarm.fresh) == len(swarm) or not free_count(swarm.box):
            return swarm.replace(memory={k: v for k, v in swarm.memory.items() if k not in _NAMES})
        return swarm.remember(**dict(zip(_NAMES, _next_state(swarm, coupled), strict=True)))

    def kicked(key: Key, swarm: Swarm, neighbours: Indices) -> Any:
        plain, state = velocity(keys.fold(key, 0), swarm, neighbours), _recall(swarm.memory)
        if state is None:
            return plain
        noise = _noise(keys.fold(key, 1), len(swarm), len(state.path), float(state.size))
        with one_thread:
            return plain + absolute(_times(state.shape, noise), swarm.box)

    return kicked, update
