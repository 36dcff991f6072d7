"""Random kicks whose size and shape are learned from which particles did well.

Everything here is in shares of the box's width. The shape is a matrix A, and "whitened" steps
are those multiplied by its inverse. With many variables A is diagonal, and kept as a vector.
"""

import functools
import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.checks import whole
from fpso._core.elementwise import Array, Indices
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso.stages._boundary import outside
from fpso.stages._centre import centre_weights, merits, order_and_centre
from fpso.stages._linear_algebra import absolute, identity, one_thread, relative
from fpso.stages._stage import Adapt, Velocity, called, stage

# Factors on the rates of Hansen's tutorial, tuned for a swarm.
_SIZE_RATE, _CONTRAST_RATE, _PATH_RATE, _AXES_RATE = 1.5, 1.3, 0.7, 0.5
_FIRST_SIZE = 0.7  # of the swarm's spread
_LARGEST_SIZE = 0.2  # larger kicks would mostly end at a wall
_SMALL_SWARM = 15  # particles; in a larger swarm the path says less, and steps' lengths more
_CHANCE = 0.7  # deviations by which the better steps may be shorter, without shrinking the kicks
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
_stored = operator.itemgetter(*_NAMES)


class _Rates(NamedTuple):
    contrast: Array  # a weight for each rank; each half adds up to 1 or -1
    shape: float
    path: float
    by_path: float
    by_length: float
    mass: float  # how many particles the centre averages, in effect
    along_path: float
    halves: Any  # the 1/2 of exp(lesson / 2), but more on the diagonal, which has less to learn


@functools.lru_cache(maxsize=16)
def _rates(count: int, d: int, full: bool) -> _Rates:
    merit, mass = merits(count), 1 / float(np.square(centre_weights(count)).sum())
    contrast = merit / np.where(merit > 0, merit[merit > 0].sum(), -merit[merit < 0].sum())
    rate = min(0.5, _CONTRAST_RATE * 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
    axes = max(1.0, min((_AXES_RATE if full else 1.0) * (d + 2) / 3, 0.5 / rate))
    path = (mass + 2) / (d + mass + 5)
    small = min(1.0, _SMALL_SWARM / count)
    by_path, by_length = small * _SIZE_RATE * path / (1 + path), (1 - small) * mass / (mass + d)
    along_path = _PATH_RATE * 2 / ((d + 1.3) ** 2 + mass)
    halves = 0.5 + identity(d) * ((axes - 1) / 2) if full else axes / 2
    return _Rates(contrast, rate, path, by_path, by_length, mass, along_path, halves)


def _recall(memory: Mapping[str, Any]) -> _State | None:
    return _State._make(_stored(memory)) if _NAMES[0] in memory else None


def _first_state(swarm: Swarm, coupled: int) -> _State:
    """Round kicks, a little smaller than the swarm."""
    d, centre = swarm.box._free_count, order_and_centre(swarm)[1]
    spread = math.sqrt(np.square(relative(swarm.position - centre, swarm.box)).mean())
    shape = np.eye(d) if d <= coupled else np.ones(d)
    size = _FIRST_SIZE * (spread if spread > 1e-12 else _LARGEST_SIZE)
    return _State(size, shape, shape, np.zeros_like(shape), np.zeros(d), centre, swarm.position)


def _times(matrix: Array, steps: Array) -> Any:
    return steps * matrix if matrix.ndim == 1 else steps.dot(matrix.T)


def _aims(swarm: Swarm, origin: Array, order: Indices) -> Array:
    """The positions in order; for those in the worse half that a wall stopped, where they aimed.

    With every step cut short, the kicks would never reach an optimum that lies on a wall. With
    none, they would learn that the wall is flat, and the swarm would stick to it.
    """
    x, box = swarm.position.take(order, axis=0), swarm.box
    worse, rows = x[len(x) // 2 :], order[len(x) // 2 :]
    if origin.shape != x.shape or box._clears(worse):
        return x
    stopped = (worse == box.low) | (worse == box.high)
    if np.count_nonzero(stopped):
        aim = origin[rows] + swarm.velocity[rows]
        np.copyto(worse, aim, where=stopped & outside(aim, box.low, box.high))
    return x


def _learned(state: _State, swarm: Swarm) -> _State:
    (order, centre), d = order_and_centre(swarm), len(state.path)
    full = state.shape.ndim == 2
    rates, weights = _rates(len(order), d, full), centre_weights(len(order))
    aims = _aims(swarm, state.origin, order)
    z = _times(state.inverse, relative(aims - state.centre, swarm.box))
    squares = np.einsum("ij,ij->i", z, z) / d + _TINY
    stride = float(weights.dot(np.sqrt(squares[: len(weights)])))
    shift = _times(state.inverse, relative(centre - state.centre, swarm.box))
    gain = math.sqrt(rates.path * (2 - rates.path) * rates.mass) / stride
    path = (1 - rates.path) * state.path + gain * shift
    size = float(state.size) * _growth(path, squares, stride, rates)
    # Only directions count, so that one far-flung particle cannot take over the lesson.
    lesson = state.lesson + _lesson(z, rates.shape * rates.contrast / squares, path, rates, full)
    state = _State(size, state.shape, state.inverse, lesson, path, centre, swarm.position)
    due = not full or swarm.iteration % (1 + d // _VARIABLES_PER_DELAY) == 0
    return _reshaped(state, rates) if due else state


def _growth(path: Array, squares: Array, stride: float, rates: _Rates) -> float:
    """The factor on the size: by how straight the path is, and by whether short steps did best."""
    d = len(path)
    exponent = rates.by_path * (math.sqrt(path.dot(path) / (d - 0.5)) - 1)
    if rates.by_length:
        longer = rates.contrast.dot(np.log(squares / stride**2).clip(-1.0, 1.0))
        exponent += rates.by_length * min(0.0, longer + _CHANCE * math.sqrt(2 / d))
    return math.exp(min(1.0, exponent))


def _lesson(z: Array, weights: Array, path: Array, rates: _Rates, full: bool) -> Any:
    if not full:
        return weights @ np.square(z) + rates.along_path * (path * path - 1)
    return (z.T * weights).dot(z) + rates.along_path * (path[:, None] * path - identity(len(path)))


def _largest(numbers: Array) -> float:
    """`max`, at a third of its cost."""
    return numbers.item(numbers.argmax())


def _reshaped(state: _State, rates: _Rates) -> _State:
    """A = A exp(lesson / 2). To second order that is never singular, and needs no eigenvectors."""
    inverse: Any
    if state.lesson.ndim == 1:
        shape = state.shape * np.exp(np.clip(state.lesson * rates.halves, -0.5, 0.5))
        inverse, reach = 1 / shape, shape.max()
    else:
        one, half = identity(len(state.path)), state.lesson * rates.halves
        if (excess := 2 * _largest(np.abs(half))) > 1:
            half /= excess
        shape = state.shape.dot(one + half + half.dot(half) / 2)
        inverse = np.linalg.inv(shape)
        reach = math.sqrt(_largest(np.einsum("ij,ij->i", shape, shape)))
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
    noise = whole_numbers.reshape(count, d).astype(np.float64)
    noise += 0.5
    noise *= deviation * math.sqrt(12) / 2**16
    return noise


@stage
def turbulence(velocity: Velocity, coupled: int = 200) -> tuple[Velocity, Adapt]:
    """Add a random kick s A u to another rule's velocity, and learn its size s and its shape A.

    u is uniform with unit variance. s grows while the swarm's centre keeps its direction, and
    shrinks while it doubles back or, in a large swarm, while the shortest steps do best. A
    stretches towards where the better half of the particles went and away from where the worse
    half did, so it comes to lie along valleys. Only ranks are used.

    Both come from evolution strategies: Hansen and Ostermeier's cumulative step-size adaptation,
    and Jastrebski and Arnold's active covariance update in the exponential form of Glasmachers,
    Schaul, Sun, Wierstra and Schmidhuber.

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
        if np.count_nonzero(swarm.fresh) == len(swarm) or not swarm.box._free_count:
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
